"""Calling back with an event, as the gateway does. The service and the simulator both use it."""

import asyncio
import copy
import dataclasses
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Self

from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.limits import Limits
from pswsoap.loops import new_event_loop
from pswsoap.model.events import OutgoingEvent
from pswsoap.push.failures import FailureCause, PushFailure, failure_from
from pswsoap.push.protocols import PROTOCOLS, PushProtocol
from pswsoap.push.transport import PushTransport
from pswsoap.settings import Destination
from pswsoap.wire import Reply
from pswsoap.wire.async_wire import NoConnection, NoReply
from pswsoap.wire.redaction import redacted

_SMALL_REPLY = 2048  # bytes


class Pusher:
    """Pushes events to one destination. Any number may run at once, on one event loop."""

    def __init__(
        self,
        destination: Destination,
        limits: Limits | None = None,
        protocols: Mapping[str, PushProtocol] = PROTOCOLS,
    ) -> None:
        self._destination = destination
        self._protocol = protocols[destination.protocol]
        self.urls = tuple(filter(None, (destination.url, destination.backup_url)))
        self._transport = PushTransport(destination, limits or Limits(), self._protocol)
        self._retry_after: dict[str, tuple[float, PushFailure]] = {}
        self._last_acknowledgement: tuple[int, str, bytes] | None = None

    def to(self, url: str) -> Self:
        """Return a pusher to another address of the same destination, with no backup."""
        other = copy.copy(self)
        other.urls, other._retry_after = (url,), {}
        return other

    async def push(self, outgoing: OutgoingEvent) -> PushFailure | None:
        """Try the URL and then its backup, but skip one whose Retry-After has not passed.

        Return None once acknowledged. Raises `UnsupportedField` if the protocol can never carry
        the event.
        """
        failures = []
        for url in self.urls:
            failure = self._deferred(url) or await self._try(url, outgoing)
            if failure is None:
                return None
            failures.append(failure)
        return PushFailure(
            "; backup: ".join(each.reason for each in failures),
            min(each.cause for each in failures),
            min(each.retry_after for each in failures),
        )

    def clear_retry_after(self) -> None:
        self._retry_after.clear()

    async def close(self) -> None:
        await self._transport.close()

    def _deferred(self, url: str) -> PushFailure | None:
        """Repeat the URL's last failure, if its Retry-After has not passed."""
        if url not in self._retry_after:
            return None
        end, failure = self._retry_after[url]
        left = end - time.monotonic()
        return dataclasses.replace(failure, retry_after=left) if left > 0 else None

    async def _try(self, url: str, outgoing: OutgoingEvent) -> PushFailure | None:
        tokens: list[str] = []
        try:
            failure = self._judge(await self._transport.send(outgoing, url, tokens))
        except NoConnection as error:
            failure = PushFailure(str(error), FailureCause.UNREACHABLE)
        except NoReply as error:
            failure = PushFailure(str(error), FailureCause.SILENT)
        if failure is None:
            return None
        reason = redacted(failure.reason, *self._transport.secrets(), *tokens)
        failure = dataclasses.replace(failure, reason=reason)
        if failure.retry_after:
            self._retry_after[url] = time.monotonic() + failure.retry_after, failure
        return failure

    def _judge(self, reply: Reply) -> PushFailure | None:
        accept = self._destination.accept
        if accept != "contract" and reply.is_success:
            return None
        if accept == "redirect" and reply.redirects_to_result:
            return None
        answer = (reply.status, reply.content_type, reply.body)
        if answer == self._last_acknowledgement:  # most partners use the same bytes every time
            return None
        try:
            self._protocol.require_acknowledged(reply)
        except (NotSent, OutcomeUnknown) as error:
            is_webhook = self._destination.protocol == "webhook"
            return failure_from(str(error), reply, is_webhook=is_webhook)
        self._last_acknowledgement = answer if len(reply.body) < _SMALL_REPLY else None
        return None


class BlockingPusher:
    """A `Pusher` for code that has no event loop. Safe to share between threads.

    Like the gateway, it obeys neither Retry-After nor 410.
    """

    def __init__(
        self, destination: Destination, protocols: Mapping[str, PushProtocol] = PROTOCOLS
    ) -> None:
        self._pusher = Pusher(destination, protocols=protocols)
        self._loop = new_event_loop()
        self._closing = asyncio.Event()
        self._is_open = True
        self._lock = threading.Lock()
        self._under_way: set[Future[str | None]] = set()
        self._thread = threading.Thread(target=self._run, name="pusher", daemon=True)
        self._thread.start()

    def push(self, outgoing: OutgoingEvent) -> str | None:
        """Push an event. Return None once acknowledged, else what went wrong.

        It raises as `Pusher.push` does.
        """
        with self._lock:
            if not self._is_open:
                return "the pusher was closed"
            answer = asyncio.run_coroutine_threadsafe(self._push(outgoing), self._loop)
            self._under_way.add(answer)
        try:
            return answer.result()
        finally:
            self._under_way.discard(answer)

    def close(self) -> None:
        """Take no more pushes. Those under way are finished in the background."""
        with self._lock:
            if self._is_open:
                self._is_open = False
                self._loop.call_soon_threadsafe(self._closing.set)
        if not self._under_way:
            self._thread.join()

    async def _push(self, outgoing: OutgoingEvent) -> str | None:
        self._pusher.clear_retry_after()
        failure = await self._pusher.push(outgoing)
        return failure.reason if failure else None

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        await self._closing.wait()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*others, return_exceptions=True)
        await self._pusher.close()
