"""One process's view of its node: its own roles, and how to reach the other processes."""

import asyncio
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import Flag, auto

from pswsoap.client.routing import RouteHealth
from pswsoap.endpoints.http import in_event_loop
from pswsoap.limits import Limits
from pswsoap.model.priority import Priority
from pswsoap.service import metrics
from pswsoap.service.health import Health, ProcessStatus
from pswsoap.service.processes.shared import SharedValue, Throttles, WakePipe
from pswsoap.service.threads import ThreadGroup
from pswsoap.store.database import Database

HEARTBEAT_SECONDS = 1
GATHER_WAKES_SECONDS = 0.02  # a wake that follows another within this time may share its line

_ANSWER_SECONDS = 1
_SILENCE_SECONDS = 15
_PUBLISH = "publish"  # the line that asks a process for its status


class Role(Flag):
    """A part of a node's work. A process has one or more."""

    LISTENER = auto()
    DISPATCHER = auto()
    FORWARDER = auto()

    @property
    def words(self) -> str:
        return " and ".join(str(role.name).lower() for role in self)


EVERY_ROLE = ~Role(0)

Wake = Callable[[Role, str, Priority], None]


class WorkerSlot:
    """One process's place in a node. A process that replaces another takes over its slot."""

    def __init__(self, roles: Role) -> None:
        self.roles = roles
        self.status = SharedValue(ProcessStatus())
        self.pipe = WakePipe()


class Peers:
    """The processes of a node, as one of them sees them. In this base class it is the only one."""

    def __init__(self) -> None:
        self.roles = EVERY_ROLE
        self.throttles = Throttles.for_listeners(1)

    def share_of(self, limits: Limits) -> Limits:
        """Return the part of the node's limits that this process's listener may use."""
        return limits

    def joined(
        self, status: Callable[[], ProcessStatus], wake: Wake
    ) -> AbstractContextManager[None]:
        """Let the node read this process's `status` and `wake` its workers, within a `with`."""
        self._status, self._wake = status, wake
        return nullcontext()

    def wake(self, role: Role, partner: str, priority: Priority = Priority.NORMAL) -> None:
        """Make the process with this role look for the partner's work before its next poll."""
        self._wake(role, partner, priority)

    def statuses(self) -> list[ProcessStatus]:
        """Return the present status of every process. It may block for a second."""
        return [self._status()]

    def others(self) -> list[ProcessStatus]:
        """Return the status that each other process last published. It never blocks."""
        return []


class ForkedPeers(Peers):
    """The view from a process that is one of several."""

    def __init__(self, own: WorkerSlot, slots: Sequence[WorkerSlot], throttles: Throttles) -> None:
        self.roles = own.roles
        self.throttles = throttles
        self._own = own
        self._others = [slot for slot in slots if slot is not own]
        self._inherited = own.status.read().metrics  # those of the process that this replaces
        self._publishing = threading.Lock()
        self._publish_at = self._sent_at = 0.0
        self._unsent: dict[tuple[Role, str, Priority], None] = {}

    def share_of(self, limits: Limits) -> Limits:
        listeners = 1 + sum(Role.LISTENER in slot.roles for slot in self._others)
        return dataclasses.replace(
            limits,
            connections=max(1, limits.connections // listeners),
            buffered_bytes=max(limits.body_bytes, limits.buffered_bytes // listeners),
        )

    @contextmanager
    def joined(self, status: Callable[[], ProcessStatus], wake: Wake) -> Iterator[None]:
        super().joined(status, wake)
        self._publish()
        threads = ThreadGroup("messenger")

        def listen() -> None:
            while not threads.stopping.is_set():
                threads.guarded(self._read_pipe)

        threads.spawn(listen)
        try:
            yield
        finally:
            threads.stopping.set()
            self._own.pipe.send(_PUBLISH)
            threads.join()
            self._publish()

    def wake(self, role: Role, partner: str, priority: Priority = Priority.NORMAL) -> None:
        if role in self.roles:
            self._wake(role, partner, priority)
        elif time.monotonic() < self._sent_at + GATHER_WAKES_SECONDS and in_event_loop():
            # The requests that shared a commit resume in one turn of the loop, and share a line.
            if not self._unsent:
                asyncio.get_running_loop().call_soon(self._send_unsent)
            self._unsent[role, partner, priority] = None
        else:
            # A lone message does not wait for its answer to be written.
            self._send(role, partner, priority)

    def statuses(self) -> list[ProcessStatus]:
        asked_at = time.monotonic()
        for slot in self._others:
            slot.pipe.send(_PUBLISH)
        self._publish()  # a count that has been seen must survive this process
        while time.monotonic() < asked_at + _ANSWER_SECONDS and any(
            slot.status.read().at < asked_at for slot in self._others
        ):
            time.sleep(0.002)
        return [self._own.status.read(), *self.others()]

    def others(self) -> list[ProcessStatus]:
        return [_last_status(slot) for slot in self._others]

    def _send_unsent(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for wake in unsent:
            self._send(*wake)

    def _send(self, role: Role, partner: str, priority: Priority) -> None:
        self._sent_at = time.monotonic()
        for slot in self._others:
            if role in slot.roles:
                slot.pipe.send(f"{role.name} {priority.name} {partner}")

    def _read_pipe(self) -> None:
        lines = self._own.pipe.receive(max(0, self._publish_at - time.monotonic()))
        for line in lines:
            match line.split(" ", 2):
                case [role, priority, partner] if role in Role.__members__:
                    self._wake(Role[role], partner, Priority[priority])
        if _PUBLISH in lines or time.monotonic() >= self._publish_at:
            self._publish()

    def _publish(self) -> None:
        with self._publishing:
            self._publish_at = time.monotonic() + HEARTBEAT_SECONDS
            status = self._status()
            sums = metrics.add_up([metrics.counters(self._inherited), status.metrics])
            self._own.status.write(dataclasses.replace(status, metrics=sums))


def _last_status(slot: WorkerSlot) -> ProcessStatus:
    """Return what a process last published, with a trouble added if that was long ago."""
    status = slot.status.read()
    if time.monotonic() - status.at < _SILENCE_SECONDS:
        return status
    return dataclasses.replace(status, troubles=[f"The {slot.roles.words} process is silent."])


@dataclasses.dataclass(frozen=True)
class ProcessState:
    """What a process keeps from its start to its end, across reloads."""

    database: Database
    metrics: metrics.Metrics
    peers: Peers
    health: Health

    def route_health(self) -> dict[str, Sequence[RouteHealth]]:
        """Return how each account's routes have fared lately."""
        statuses = self.peers.statuses()
        return {name: routes for each in statuses for name, routes in each.routes.items()}

    def push_errors(self) -> dict[str, str | None]:
        """Return why the last push to each partner failed, or None where it did not."""
        statuses = self.peers.statuses()
        return {name: error for each in statuses for name, error in each.push_errors.items()}

    def poll_error(self) -> str | None:
        """Return why the last poll of the gateway failed, if it did."""
        return next((each.poll_error for each in self.peers.statuses() if each.poll_error), None)

    def wake(self, partner: str) -> None:
        """Make the node look for this partner's messages and events before its next poll."""
        self.peers.wake(Role.DISPATCHER, partner)
        self.peers.wake(Role.FORWARDER, partner)
