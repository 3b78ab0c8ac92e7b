"""Calling back with an event, as the gateway does. The service and the simulator both use it."""

import dataclasses
import time

from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.limits import Limits
from pswsoap.push.failures import Cause, Failure, refusal
from pswsoap.push.protocols import PROTOCOLS, Parcel, Request, common_headers
from pswsoap.settings import Destination
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import AsyncWire, NoConnection, NoReply
from pswsoap.wire.scrubbing import scrubbed

_SMALL_REPLY = 2048  # bytes


class Pusher:
    """Belongs to one event loop, on which any number of pushes may run at once."""

    def __init__(self, destination: Destination, limits: Limits | None = None) -> None:
        self._destination = destination
        self._protocol = PROTOCOLS[destination.protocol]
        self._urls = tuple(filter(None, (destination.url, destination.backup_url)))
        self._wire = AsyncWire(destination, limits or Limits())
        self._rests: dict[str, tuple[float, Failure]] = {}
        self._last_taken: tuple[int, str, bytes] | None = None

    async def push(self, parcel: Parcel) -> Failure | None:
        """Try the URL and then its backup, but not one that has asked for a rest.

        Return None once acknowledged. Raises `UnsupportedField` if the protocol can never carry
        the event.
        """
        request = self._protocol.write(parcel, self._destination)
        request.headers.update(common_headers(parcel, self._destination))
        failures = []
        for url in self._urls:
            failure = self._resting(url) or await self._try(url, request)
            if failure is None:
                return None
            failures.append(failure)
        words = "; backup: ".join(each.words for each in failures)
        return Failure(
            scrubbed(words, self._destination.secret_text),
            min(each.cause for each in failures),
            min(each.rest for each in failures),
        )

    def forget_rests(self) -> None:
        self._rests.clear()

    async def close(self) -> None:
        await self._wire.close()

    def _resting(self, url: str) -> Failure | None:
        if url not in self._rests:
            return None
        end, failure = self._rests[url]
        left = end - time.monotonic()
        return dataclasses.replace(failure, rest=left) if left > 0 else None

    async def _try(self, url: str, request: Request) -> Failure | None:
        try:
            reply = await self._exchange(url, request)
        except NoConnection as error:
            return Failure(str(error), Cause.UNREACHABLE)
        except NoReply as error:
            return Failure(str(error), Cause.SILENT)
        failure = self._judge(reply)
        if failure and failure.rest:
            self._rests[url] = time.monotonic() + failure.rest, failure
        return failure

    async def _exchange(self, url: str, request: Request) -> Reply:
        if self._destination.protocol != "tcp":
            return await self._wire.http(url, *request)
        document = request.body or b""
        return Reply(200, "", await self._wire.tcp(url, document, "MSGLST"), len(document))

    def _judge(self, reply: Reply) -> Failure | None:
        answer = (reply.status, reply.content_type, reply.body)
        if answer == self._last_taken:  # most partners acknowledge in the same bytes every time
            return None
        try:
            self._protocol.require_taken(reply)
        except (NotSent, OutcomeUnknown) as error:
            return refusal(str(error), reply, is_webhook=self._destination.protocol == "webhook")
        self._last_taken = answer if len(reply.body) < _SMALL_REPLY else None
        return None
