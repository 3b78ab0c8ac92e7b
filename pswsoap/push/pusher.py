"""Calling back with an event, as the gateway does. The service and the simulator both use it."""

import copy
import dataclasses
import time
from collections.abc import Mapping
from typing import Self

from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.limits import Limits
from pswsoap.push.courier import Courier
from pswsoap.push.failures import Cause, Failure, refusal
from pswsoap.push.protocols import PROTOCOLS, Parcel, Protocol
from pswsoap.settings import Destination
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import NoConnection, NoReply
from pswsoap.wire.redaction import redacted

_SMALL_REPLY = 2048  # bytes


class Pusher:
    """Belongs to one event loop, on which any number of pushes may run at once."""

    def __init__(
        self,
        destination: Destination,
        limits: Limits | None = None,
        protocols: Mapping[str, Protocol] = PROTOCOLS,
    ) -> None:
        self._destination = destination
        self._protocol = protocols[destination.protocol]
        self.urls = tuple(filter(None, (destination.url, destination.backup_url)))
        self._courier = Courier(destination, limits or Limits())
        self._rests: dict[str, tuple[float, Failure]] = {}
        self._last_taken: tuple[int, str, bytes] | None = None

    def to(self, url: str) -> Self:
        """A pusher to another address of the same destination, with no backup."""
        other = copy.copy(self)
        other.urls, other._rests = (url,), {}
        return other

    async def push(self, parcel: Parcel) -> Failure | None:
        """Try the URL and then its backup, but not one that has asked for a rest.

        Return None once acknowledged. Raises `UnsupportedField` if the protocol can never carry
        the event.
        """
        failures = []
        for url in self.urls:
            failure = self._resting(url) or await self._try(url, parcel)
            if failure is None:
                return None
            failures.append(failure)
        return Failure(
            "; backup: ".join(each.words for each in failures),
            min(each.cause for each in failures),
            min(each.rest for each in failures),
        )

    def forget_rests(self) -> None:
        self._rests.clear()

    async def close(self) -> None:
        await self._courier.close()

    def _resting(self, url: str) -> Failure | None:
        if url not in self._rests:
            return None
        end, failure = self._rests[url]
        left = end - time.monotonic()
        return dataclasses.replace(failure, rest=left) if left > 0 else None

    async def _try(self, url: str, parcel: Parcel) -> Failure | None:
        tokens: list[str] = []
        try:
            failure = self._judge(await self._courier.carry(parcel, url, tokens))
        except NoConnection as error:
            failure = Failure(str(error), Cause.UNREACHABLE)
        except NoReply as error:
            failure = Failure(str(error), Cause.SILENT)
        if failure is None:
            return None
        words = redacted(failure.words, *self._courier.secrets(), *tokens)
        failure = dataclasses.replace(failure, words=words)
        if failure.rest:
            self._rests[url] = time.monotonic() + failure.rest, failure
        return failure

    def _judge(self, reply: Reply) -> Failure | None:
        if self._destination.accept == "http" and reply.is_success:
            return None
        answer = (reply.status, reply.content_type, reply.body)
        if answer == self._last_taken:  # most partners acknowledge in the same bytes every time
            return None
        try:
            self._protocol.require_taken(reply)
        except (NotSent, OutcomeUnknown) as error:
            return refusal(str(error), reply, is_webhook=self._destination.protocol == "webhook")
        self._last_taken = answer if len(reply.body) < _SMALL_REPLY else None
        return None
