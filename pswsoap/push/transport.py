"""Sending one event to one address, with the destination's logon."""

from pswsoap.limits import Limits
from pswsoap.loops import in_step
from pswsoap.model.events import OutgoingEvent
from pswsoap.push.protocols import PushProtocol, basic_auth, event_headers
from pswsoap.settings import Destination
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import AsyncWire


class PushTransport:
    """Holds the connections and the token that a destination's addresses share, on one loop."""

    def __init__(self, destination: Destination, limits: Limits, protocol: PushProtocol) -> None:
        self._destination = destination
        self._write = protocol.write
        identify = destination.identify if destination.client_cert else None
        self._wire = AsyncWire(destination, limits, identify)
        self._headers = _fixed_headers(destination)
        self._tokens = None
        if destination.oauth:
            from pswsoap.push.oauth import TokenCache  # which loads oauthlib

            self._tokens = TokenCache(destination.oauth, self._wire)

    async def send(self, outgoing: OutgoingEvent, url: str, tokens_used: list[str]) -> Reply:
        """Send an event, and return the reply. Raises `NoConnection` or `NoReply`.

        Each token that is used is added to `tokens_used`, for the caller to redact.
        """
        if self._tokens is None:
            return await self._request(outgoing, url, self._headers)
        token = None
        for _ in range(2):  # a token may be withdrawn before its time
            token = await self._tokens.get(refused=token)
            tokens_used.append(token)
            reply = await self._request(
                outgoing, url, {**self._headers, "Authorization": f"Bearer {token}"}
            )
            if reply.status != 401:
                break
        return reply

    def secrets(self) -> list[str]:
        """List what no error may quote. A header's secret is its last word, after any scheme."""
        oauth = self._destination.oauth
        words = [value.rpartition(" ")[2] for value in self._headers.values()]
        return [self._destination.secret_text, oauth.secret_text if oauth else "", *words]

    async def close(self) -> None:
        await self._wire.close()

    async def _request(self, outgoing: OutgoingEvent, url: str, logon: dict[str, str]) -> Reply:
        """Write the event and send it. Each request is written anew, since a nonce is used once."""
        await in_step()
        body, headers, query = self._write(outgoing, self._destination, url)
        await in_step()
        if self._destination.protocol == "tcp":
            document = body or b""
            return Reply(200, "", await self._wire.tcp(url, document, "MSGLST"), len(document))
        return await self._wire.http(url, body, headers | event_headers(outgoing) | logon, query)


def _fixed_headers(destination: Destination) -> dict[str, str]:
    headers = {name: value.get_secret_value() for name, value in destination.headers.items()}
    if destination.uses_basic:
        headers["Authorization"] = basic_auth(destination.username or "", destination.secret_text)
    return headers
