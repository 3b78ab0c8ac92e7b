"""Pushing from code that has no event loop."""

import asyncio
import threading
from collections.abc import Mapping
from concurrent.futures import Future

from pswsoap.loops import new_event_loop
from pswsoap.push.protocols import PROTOCOLS, Parcel, Protocol
from pswsoap.push.pusher import Pusher
from pswsoap.settings import Destination


class BlockingPusher:
    """Safe to share between threads. Like the gateway, it heeds neither Retry-After nor 410."""

    def __init__(
        self, destination: Destination, protocols: Mapping[str, Protocol] = PROTOCOLS
    ) -> None:
        self._pusher = Pusher(destination, protocols=protocols)
        self._loop = new_event_loop()
        self._closing = asyncio.Event()
        self._is_open = True
        self._lock = threading.Lock()
        self._under_way: set[Future[str | None]] = set()
        self._thread = threading.Thread(target=self._run, name="pusher", daemon=True)
        self._thread.start()

    def push(self, parcel: Parcel) -> str | None:
        """Return None once acknowledged, else what went wrong. Raises as `Pusher.push` does."""
        with self._lock:
            if not self._is_open:
                return "the pusher was closed"
            answer = asyncio.run_coroutine_threadsafe(self._push(parcel), self._loop)
            self._under_way.add(answer)
        try:
            return answer.result()
        finally:
            self._under_way.discard(answer)

    def close(self) -> None:
        """A push that is under way is not waited for, but finished in the background."""
        with self._lock:
            if self._is_open:
                self._is_open = False
                self._loop.call_soon_threadsafe(self._closing.set)
        if not self._under_way:
            self._thread.join()

    async def _push(self, parcel: Parcel) -> str | None:
        self._pusher.forget_rests()
        failure = await self._pusher.push(parcel)
        return failure.words if failure else None

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        await self._closing.wait()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*others, return_exceptions=True)
        await self._pusher.close()
