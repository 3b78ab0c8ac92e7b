"""What one process knows of its node: its own roles, and how to reach those who have the rest."""

import asyncio
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from pswsoap.endpoints.http import in_event_loop
from pswsoap.limits import Limits
from pswsoap.model.priority import Priority
from pswsoap.service import metrics
from pswsoap.service.processes.board import Board
from pswsoap.service.processes.mailbox import Mailbox
from pswsoap.service.processes.roles import EVERY_ROLE, Role
from pswsoap.service.processes.throttle import Throttles
from pswsoap.service.status import Status
from pswsoap.service.threads import ThreadGroup

Wake = Callable[[Role, str, Priority], None]

_BEAT_SECONDS = 1
_BUSY_SECONDS = 0.02
_ANSWER_SECONDS = 1
_SILENCE_SECONDS = 15
_SHOW = "show"


class Post:
    """One process's place in a node. A process that replaces another takes over its post."""

    def __init__(self, roles: Role) -> None:
        self.roles = roles
        self.board = Board(Status())
        self.mailbox = Mailbox()


class Team:
    """A process that is the whole node."""

    def __init__(self) -> None:
        self.roles = EVERY_ROLE
        self.throttles = Throttles.for_listeners(1)

    def share_of(self, limits: Limits) -> Limits:
        """What this process's listener may use of the node's limits."""
        return limits

    def attending(self, status: Callable[[], Status], wake: Wake) -> AbstractContextManager[None]:
        """Within this, others can see this process's `status`, and `wake` its workers."""
        self._status, self._wake = status, wake
        return nullcontext()

    def wake(self, role: Role, partner: str, priority: Priority = Priority.NORMAL) -> None:
        """Have whoever has this role look for the partner's work now, and not at the next poll."""
        self._wake(role, partner, priority)

    def statuses(self) -> list[Status]:
        """Of every process, as they are now. It may block for a second."""
        return [self._status()]

    def others(self) -> list[Status]:
        """Of the other processes, as they were within the last second. It never blocks."""
        return []


class ForkedTeam(Team):
    """A process that is one of several."""

    def __init__(self, own: Post, posts: Sequence[Post], throttles: Throttles) -> None:
        self.roles = own.roles
        self.throttles = throttles
        self._own = own
        self._others = [post for post in posts if post is not own]
        self._inherited = own.board.read().figures
        self._showing = threading.Lock()
        self._show_at = self._sent_at = 0.0
        self._unsent: dict[tuple[Role, str, Priority], None] = {}

    def share_of(self, limits: Limits) -> Limits:
        listeners = 1 + sum(Role.LISTENER in post.roles for post in self._others)
        return dataclasses.replace(
            limits,
            connections=max(1, limits.connections // listeners),
            buffered_bytes=max(limits.body_bytes, limits.buffered_bytes // listeners),
        )

    @contextmanager
    def attending(self, status: Callable[[], Status], wake: Wake) -> Iterator[None]:
        super().attending(status, wake)
        self._show()
        threads = ThreadGroup("messenger")

        def listen() -> None:
            while not threads.stopping.is_set():
                threads.guarded(self._read_mail)

        threads.spawn(listen)
        try:
            yield
        finally:
            threads.stopping.set()
            self._own.mailbox.put(_SHOW)
            threads.join()
            self._show()

    def wake(self, role: Role, partner: str, priority: Priority = Priority.NORMAL) -> None:
        if role in self.roles:
            self._wake(role, partner, priority)
        elif time.monotonic() < self._sent_at + _BUSY_SECONDS and in_event_loop():
            # The requests that shared a commit resume in one turn of the loop, and share a note.
            if not self._unsent:
                asyncio.get_running_loop().call_soon(self._send_unsent)
            self._unsent[role, partner, priority] = None
        else:
            # A lone message does not wait for its answer to be written.
            self._send(role, partner, priority)

    def statuses(self) -> list[Status]:
        asked_at = time.monotonic()
        for post in self._others:
            post.mailbox.put(_SHOW)
        self._show()  # a count that has been seen must survive this process
        while time.monotonic() < asked_at + _ANSWER_SECONDS and any(
            post.board.read().at < asked_at for post in self._others
        ):
            time.sleep(0.002)
        return [self._own.board.read(), *self.others()]

    def others(self) -> list[Status]:
        return [_last_status(post) for post in self._others]

    def _send_unsent(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for wake in unsent:
            self._send(*wake)

    def _send(self, role: Role, partner: str, priority: Priority) -> None:
        self._sent_at = time.monotonic()
        for post in self._others:
            if role in post.roles:
                post.mailbox.put(f"{role.name} {priority.name} {partner}")

    def _read_mail(self) -> None:
        notes = self._own.mailbox.take(max(0, self._show_at - time.monotonic()))
        for note in notes:
            match note.split(" ", 2):
                case [role, priority, partner] if role in Role.__members__:
                    self._wake(Role[role], partner, Priority[priority])
        if _SHOW in notes or time.monotonic() >= self._show_at:
            self._show()

    def _show(self) -> None:
        with self._showing:
            self._show_at = time.monotonic() + _BEAT_SECONDS
            status = self._status()
            figures = metrics.add_up([metrics.counters(self._inherited), status.figures])
            self._own.board.show(dataclasses.replace(status, figures=figures))


def _last_status(post: Post) -> Status:
    status = post.board.read()
    if time.monotonic() - status.at < _SILENCE_SECONDS:
        return status
    return dataclasses.replace(status, troubles=[f"The {post.roles.words} process is silent."])
