"""The objects that answer requests. They are built anew whenever the settings are read."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Protocol

from sqlalchemy import Connection

from pswsoap.adapters import client_references
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.credentials import NONCE_SECONDS, Nonces
from pswsoap.endpoints.handlers import StatusPage, StatusRequest, StatusResult, StatusSearch
from pswsoap.endpoints.hosting import by_path
from pswsoap.endpoints.http import Endpoint, Request
from pswsoap.endpoints.messages import MessageEndpoints, refusing_json
from pswsoap.endpoints.mounting import AsgiApp, Mount
from pswsoap.endpoints.poll import PollEndpoints
from pswsoap.endpoints.receive import ReceiveEndpoints
from pswsoap.endpoints.secret_path import SecretPathEndpoint
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.errors import Unavailable, UnreadableInput
from pswsoap.providers import PROVIDERS
from pswsoap.service.executor import NoStore, StoreExecutor
from pswsoap.service.inbound.callbacks import CallbackIntake
from pswsoap.service.inbound.partner_polling import PartnerPolling
from pswsoap.service.outbound.logons import Logons
from pswsoap.service.outbound.submissions import Submissions
from pswsoap.service.processes.peers import ProcessState, Role
from pswsoap.service.refusals import Refusals
from pswsoap.service.scrape import MetricsEndpoint
from pswsoap.service.threads import ThreadGroup
from pswsoap.settings import Policy, Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import nonces, views
from pswsoap.store.database import STORE_ERRORS
from pswsoap.store.database.sql import chunks
from pswsoap.store.outbox.actions import withdraw
from pswsoap.store.statuses import Status

log = logging.getLogger(__name__)

_NO_MESSAGE = StatusResult(404, "There is no message with this reference.")
# Asking again is safe also when a commit is in doubt, since cancelling twice is cancelling once.
_NO_STORE = StatusResult(503, "The store is unavailable; ask again.")


class ConsoleApp(Protocol):
    """An ASGI application that serves some paths itself, and leaves the rest to the endpoints."""

    async def __call__(self, scope: Any, receive: Any, send: Any, /) -> None: ...

    def close(self) -> None: ...


ConsoleFactory = Callable[["RequestHandlers", Mount], ConsoleApp]


class RequestHandlers:
    """Every endpoint of the service, wired to the store. Listeners serve its three entry points.

    Those are `app` for HTTP, and `callback_tcp` and `submit_tcp` for XML over TCP.
    """

    def __init__(
        self, process: ProcessState, settings: Settings, console: ConsoleFactory | None
    ) -> None:
        self.process = process
        self.settings = settings
        self.refusals = Refusals(process.database, settings, process.metrics)
        self._limits = process.peers.share_of(settings.limits)
        self._public_url = settings.server.public_url
        with ExitStack() as stack:
            stack.callback(ThreadGroup("refusal log").guarded, self.refusals.write)
            endpoints = self._build_endpoints(stack)
            self.app: AsgiApp = endpoints
            if console and settings.console.everyone:
                self.app = stack.enter_context(closing(console(self, endpoints)))
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Write the last refusals, and free the threads. Every request must have been answered."""
        self._stack.close()

    def _build_endpoints(self, stack: ExitStack) -> Mount:
        process, server, keep = self.process, self.settings.server, stack.enter_context
        store = keep(closing(StoreExecutor(process.database, "intake", readers=2)))
        # A poll takes locks that no other request should wait for.
        poll_store = keep(closing(StoreExecutor(process.database, "polling")))
        throttle = process.peers.throttles.partners
        logons = keep(closing(Logons(self.settings, throttle, StoredNonces(store))))
        callbacks, submissions = self._callback_paths(store), self._submissions(store, logons)
        submit = SubmitEndpoints(submissions, self._limits, self._public_url)
        statuses = self._status_requests(store, logons)
        self.submit_tcp = self.refusals.watch(partial(submit.tcp, Guard(allow=server.tcp_allow)))
        paths: dict[str, Endpoint] = {
            **{path: refusing_json(each) for path, each in submit.paths.items()},
            **MessageEndpoints(submissions, statuses, self._limits, self._public_url).paths,
            **self._poll_endpoints(poll_store, logons).paths,
            **callbacks,
            "/healthz": process.health.alive,
            "/readyz": process.health.ready,
            "/metrics": keep(closing(MetricsEndpoint(process, self.settings))),
        }
        route = self.refusals.watch(by_path(paths), paths, callbacks)
        return Mount(route, self._limits, server.trusted_proxies)

    def _submissions(self, store: StoreExecutor, logons: Logons) -> Submissions:
        metrics, wake = self.process.metrics, partial(self.process.peers.wake, Role.DISPATCHER)
        return Submissions(self.settings, store, metrics, wake, logons, self.refusals)

    def _status_requests(self, store: StoreExecutor, logons: Logons) -> "StatusRequests":
        policy, most = self.settings.policy, self._limits.messages
        return StatusRequests(store, logons, policy, self.process.wake, most)

    def _callback_paths(self, store: StoreExecutor) -> dict[str, Endpoint]:
        """Mount each account's callbacks below its name, and `[gateway]`'s at the top too."""
        peers, section = self.process.peers, self.settings.callbacks
        wake, throttle = partial(peers.wake, Role.FORWARDER), peers.throttles.callbacks
        logon = section.username, section.secret_text
        guard = Guard(*logon, section.allow, throttle, StoredNonces(store))
        paths: dict[str, Endpoint] = {}
        for name, account in self.settings.all_accounts.items():
            intake = CallbackIntake(self.settings, store, self.process.metrics, wake, name)
            prefix, read = f"/accounts/{name}", PROVIDERS[account.provider].read_events
            if read is None:
                receive = ReceiveEndpoints(intake, guard, self._limits, self._public_url)
                paths |= {prefix + path: each for path, each in receive.paths.items()}
                if name == DEFAULT_ACCOUNT:
                    paths |= receive.paths
                    self.callback_tcp: Endpoint = receive.tcp
            elif secret := account.path_secret:
                folder, reader = f"{prefix}/events", partial(read, most=self._limits.messages)
                paths[f"{folder}/*"] = SecretPathEndpoint(
                    folder, secret, account.provider, reader, intake, throttle
                )
        return paths

    def _poll_endpoints(self, store: StoreExecutor, logons: Logons) -> PollEndpoints:
        metrics = self.process.metrics
        polling = PartnerPolling(self.settings.pollers, logons.identify, store, metrics)
        return PollEndpoints(polling, self._public_url)


class StoredNonces(Nonces):
    """Keeps used nonces in the store, so that all nodes refuse a token that one has taken."""

    def __init__(self, store: StoreExecutor) -> None:
        self._store = store

    async def is_new(self, digest: str) -> bool:
        try:
            return await self._store.commit(self._spend, digest)
        except STORE_ERRORS as error:
            log.error("Refused a request, since its nonce could not be checked: %s", error)
            raise NoStore from None

    def _spend(self, connection: Connection, digests: list[str]) -> list[bool]:
        return nonces.spend(connection, digests, self._store.now(), NONCE_SECONDS)


class StatusRequests:
    """Tells partners what became of their own messages, and cancels queued ones for them."""

    def __init__(
        self,
        store: StoreExecutor,
        logons: Logons,
        policy: Policy,
        wake: Callable[[str], None],
        page_size: int,
    ) -> None:
        self._store = store
        self._logons = logons
        self._policy = policy
        self._wake = wake
        self._page_size = page_size

    async def __call__(self, asked: StatusRequest, request: Request) -> list[StatusResult]:
        name, _ = await self._logons.identify(request, asked.username, asked.password)
        try:
            if asked.cancels:
                await self._cancel(name, asked.references)
            found = await self._store.read(views.describe_own, name, asked.references)
        except STORE_ERRORS as error:
            log.error("Could not answer a status request: %s", error, extra={"partner": name})
            return [_NO_STORE] * len(asked.references)
        return [_result(each, asked.cancels) if each else _NO_MESSAGE for each in found]

    async def search(self, asked: StatusSearch, request: Request) -> StatusPage:
        name, _ = await self._logons.identify(request, asked.username, asked.password)
        wanted, size = client_references.checked(asked.client_reference), self._page_size
        if wanted is None:
            raise UnreadableInput("the client reference is missing")
        read = self._store.read
        try:
            references = await read(views.own_references, name, wanted, size + 1, asked.after)
            if references is None:
                raise UnreadableInput("after must be the reference of one of your messages")
            if asked.cancels:
                await self._cancel(name, await read(views.queued_references, name, wanted))
            found = await read(views.describe_own, name, references[:size])
        except STORE_ERRORS as error:
            log.error("Could not answer a status request: %s", error, extra={"partner": name})
            raise Unavailable(_NO_STORE.words) from None
        results = [_result(each, asked.cancels) for each in found if each]
        return StatusPage(results, references[size - 1] if len(references) > size else None)

    async def _cancel(self, partner: str, references: Sequence[str]) -> None:
        """Cancel a page at a time, so that submissions never wait long for their commits."""
        for chunk in chunks(references, self._page_size):
            await self._store.commit(self._withdraw, (partner, chunk))
            self._wake(partner)

    def _withdraw(
        self, connection: Connection, requests: list[tuple[str, Sequence[str]]]
    ) -> list[None]:
        for partner, references in requests:
            withdraw(connection, partner, references, self._store.now(), self._policy)
        return [None] * len(requests)


def _result(message: Mapping[str, Any], cancels: bool) -> StatusResult:
    status = message["status"]
    if not cancels or status == Status.CANCELLED:
        return StatusResult(200, "OK", message)
    if status in (Status.QUEUED, Status.SENDING):  # queued, if that attempt has failed since
        words = "an attempt to send it was under way. If it is queued again, it can be cancelled."
    else:
        words = f"its status is {status}, and only a queued message can be cancelled."
    return StatusResult(409, f"Not cancelled: {words}", message)
