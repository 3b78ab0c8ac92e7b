"""Carrying one event to one address, under the destination's logon."""

from pswsoap.limits import Limits
from pswsoap.loops import in_step
from pswsoap.push.protocols import PROTOCOLS, Parcel, basic, event_headers
from pswsoap.settings import Destination
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import AsyncWire


class Courier:
    """Belongs to one event loop. A destination's addresses share its connections and its token."""

    def __init__(self, destination: Destination, limits: Limits) -> None:
        self._destination = destination
        self._write = PROTOCOLS[destination.protocol].write
        identify = destination.identify if destination.client_cert else None
        self._wire = AsyncWire(destination, limits, identify)
        self._headers = _fixed_headers(destination)
        self._tokens = None
        if destination.oauth:
            from pswsoap.push.tokens import Tokens  # which loads oauthlib

            self._tokens = Tokens(destination.oauth, self._wire)

    async def carry(self, parcel: Parcel, url: str, shown: list[str]) -> Reply:
        """Each token that is used is added to `shown`. Raises `NoConnection` or `NoReply`."""
        if self._tokens is None:
            return await self._send(parcel, url, self._headers)
        token = None
        for _ in range(2):  # a token may be withdrawn before its time
            token = await self._tokens.get(refused=token)
            shown.append(token)
            reply = await self._send(
                parcel, url, {**self._headers, "Authorization": f"Bearer {token}"}
            )
            if reply.status != 401:
                break
        return reply

    def secrets(self) -> list[str]:
        """What no error may quote. A header's last word is its secret, after any scheme."""
        oauth = self._destination.oauth
        words = [value.rpartition(" ")[2] for value in self._headers.values()]
        return [self._destination.secret_text, oauth.secret_text if oauth else "", *words]

    async def close(self) -> None:
        await self._wire.close()

    async def _send(self, parcel: Parcel, url: str, logon: dict[str, str]) -> Reply:
        """It is written anew for each request, since a nonce may be used only once."""
        await in_step()
        body, headers, query = self._write(parcel, self._destination)
        await in_step()
        if self._destination.protocol == "tcp":
            document = body or b""
            return Reply(200, "", await self._wire.tcp(url, document, "MSGLST"), len(document))
        return await self._wire.http(url, body, headers | event_headers(parcel) | logon, query)


def _fixed_headers(destination: Destination) -> dict[str, str]:
    headers = {name: value.get_secret_value() for name, value in destination.headers.items()}
    if destination.uses_basic:
        headers["Authorization"] = basic(destination.username or "", destination.secret_text)
    return headers
