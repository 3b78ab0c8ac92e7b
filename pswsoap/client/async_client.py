"""`AsyncClient`, which sends messages from asyncio."""

import asyncio
import contextvars
import dataclasses
import inspect
import logging
import threading
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from pswsoap.client.client import Client, RouteCheck
from pswsoap.client.failover import Failover, SendJob
from pswsoap.client.routing import RouteHealth
from pswsoap.limits import Limits
from pswsoap.model import Message, Outcome, Result
from pswsoap.settings import AccountSettings, ClientSettings, loading
from pswsoap.wire import MOST_CONNECTIONS

log = logging.getLogger(__name__)

T = TypeVar("T")
Answer = bool | Awaitable[bool]

_UNANSWERED = "cancelled after the request had left, and before its answer came"


class AsyncClient:
    """`Client` for asyncio, with the same arguments, methods and outcomes.

    It runs a `Client` on threads of its own, so that a slow gateway holds up neither the event
    loop nor the loop's default executor.
    """

    def __init__(
        self, username: str, password: str, *, limits: Limits | None = None, **settings: Any
    ) -> None:
        self._open(Client(username, password, limits=limits, **settings))

    def _open(self, client: Client) -> None:
        self._client = client
        self._threads = _new_threads()
        self.settings = self._client.settings

    @classmethod
    def from_config(cls, path: loading.FilePath | None = None) -> Self:
        """Read `path` (by default `pswsoap.toml`) and the `PSWSOAP_GATEWAY__…` variables."""
        settings = ClientSettings.load(path)
        return cls.from_settings(settings.gateway, settings.limits)

    @classmethod
    def from_settings(cls, gateway: AccountSettings, limits: Limits | None = None) -> Self:
        """As `Client.from_settings`."""
        client = cls.__new__(cls)
        client._open(Client.from_settings(gateway, limits))
        return client

    async def send(self, message: Message, *, resend_unknown: bool = False) -> Result:
        """Send one message; see `send_many`."""
        return (await self.send_many([message], resend_unknown=resend_unknown))[0]

    async def send_many(
        self,
        messages: Iterable[Message],
        *,
        resend_unknown: bool = False,
        stop: Callable[[], Answer] = lambda: False,
        before_sending: Callable[[Sequence[int]], Answer] | None = None,
        references: Sequence[str] | None = None,
    ) -> list[Result]:
        """As `Client.send_many`. `stop` and `before_sending` may also be async functions.

        Once the task is cancelled, no request leaves. `CancelledError` comes from here only if the
        gateway accepted nothing. Otherwise the results are returned at once, with `unknown` for
        a request that is still unanswered, and the task is cancelled at its next `await`.
        """
        await asyncio.sleep(0)  # a cancellation that is due comes before any request
        loop = asyncio.get_running_loop()
        jobs = self._client._jobs_for(messages, references)
        cancellation = _Cancellation(jobs)

        def must_stop() -> bool:
            return cancellation.is_cancelled or _resolve(stop(), loop)

        def may_leave(indexes: Sequence[int]) -> bool:
            if before_sending and not cancellation.is_cancelled:
                return _resolve(before_sending(indexes), loop) and cancellation.admit(indexes)
            return cancellation.admit(indexes)

        failover = Failover(self.settings.secret_text, resend_unknown, must_stop, may_leave)
        try:
            return await self._in_thread(self._client._deliver, jobs, failover)
        except asyncio.CancelledError:
            results = cancellation.cancel()
            taken = sum(each.outcome in (Outcome.ACCEPTED, Outcome.UNKNOWN) for each in results)
            if not taken:
                raise
            log.warning("cancelled after %d of %d messages had left", taken, len(results))
            loop.call_soon(_cancel_again, asyncio.current_task())
            return results

    def number(self, typed: str) -> str:
        """A number in the gateway's form, reading national ones by the `region` setting."""
        return self._client.number(typed)

    def require_route(self, message: Message) -> None:
        """Raise `InvalidMessage`, naming the field, if no route can carry this message."""
        self._client.require_route(message)

    async def balance(self) -> str:
        """The account's balance, in the gateway's own words. It needs an XML or TCP route."""
        return await self._in_thread(self._client.balance)

    async def check(self) -> list[RouteCheck]:
        """Try each route, its `mms_url` if it has one, and the credentials. Nothing is sent."""
        return await self._in_thread(self._client.check)

    async def logon_works(self) -> bool | None:
        """Ask the first route that can tell, which SOAP and forms cannot. None if none could."""
        return await self._in_thread(self._client.logon_works)

    async def is_reachable(self) -> bool:
        """As `Client.is_reachable`."""
        return await self._in_thread(self._client.is_reachable)

    def health(self) -> list[RouteHealth]:
        """As `Client.health`."""
        return self._client.health()

    async def close(self) -> None:
        """Release idle connections and threads. Calls that are under way go on."""
        threads, self._threads = self._threads, _new_threads()
        threads.shutdown(wait=False)
        self._client.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"<AsyncClient {self.settings.logon_name!r}>"

    async def _in_thread(self, function: Callable[..., T], *arguments: object) -> T:
        context = contextvars.copy_context()
        work = self._threads.submit(context.run, function, *arguments)
        return await asyncio.wrap_future(work)


class _Cancellation:
    """Calls off a send that runs on another thread, and knows what had left by then.

    One lock orders `admit` and `cancel`, so a request either counts as sent or never leaves.
    """

    def __init__(self, jobs: list[SendJob]) -> None:
        self.is_cancelled = False
        self._jobs = jobs
        self._lock = threading.Lock()
        self._last_request: dict[int, int] = {}
        """For each message in the latest request, how many attempts it had before."""

    def admit(self, indexes: Sequence[int]) -> bool:
        """Say whether a request with these messages may leave."""
        with self._lock:
            if not self.is_cancelled:
                self._last_request = {each: len(self._jobs[each].attempts) for each in indexes}
            return not self.is_cancelled

    def cancel(self) -> list[Result]:
        """Let nothing more leave, and return the results as they stand."""
        with self._lock:
            self.is_cancelled = True
        return [self._result_of(job) for job in self._jobs]

    def _result_of(self, job: SendJob) -> Result:
        result = job.result()
        if self._last_request.get(job.index) != len(result.attempts):
            return result
        return dataclasses.replace(
            result, outcome=Outcome.UNKNOWN, transport=job.last_transport, detail=_UNANSWERED
        )


def _new_threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_CONNECTIONS, thread_name_prefix="pswsoap")


def _resolve(answer: Answer, loop: asyncio.AbstractEventLoop) -> bool:
    """From a sending thread, wait for the loop to give an async function's answer."""
    if not inspect.isawaitable(answer):
        return answer

    async def awaited() -> bool:
        return await answer

    return asyncio.run_coroutine_threadsafe(awaited(), loop).result()


def _cancel_again(task: asyncio.Task[Any] | None) -> None:
    """Repeat a cancellation, unless it was withdrawn, as it is when `asyncio.timeout` ends."""
    if task and not task.done() and task.cancelling():
        task.uncancel()  # so that it still counts as one request
        task.cancel()
