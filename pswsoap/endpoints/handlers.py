"""What the endpoints call. The service, the simulator and `Receiver` implement these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from pswsoap.adapters.drafts import Submission
from pswsoap.adapters.polling import Queue
from pswsoap.endpoints.http import Request
from pswsoap.errors import LogonRefused, Unavailable
from pswsoap.model import Event
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.results import SubmitResult


@dataclass(frozen=True)
class SubmitResponse:
    """What a submission is answered with."""

    results: Sequence[SubmitResult]
    """`accepted` or `rejected`, one for each draft."""
    query_results: Sequence[str] = ()
    messages: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """With `wants_fields`, the fields of each message as it was queued, by its reference.

    A retry lacks those that have been erased since.
    """


class QueueFull(Unavailable):
    """The partner's queue has no room for the request's messages."""


class SubmitHandler(Protocol):
    async def __call__(self, submission: Submission, request: Request) -> SubmitResponse:
        """Take a submission's messages.

        Raise `LogonRefused` or `Unavailable` only if nothing was taken, and `OutcomeUnknown` if
        something may have been.
        """


class EventHandler(Protocol):
    async def take(self, events: Sequence[Event], interface: str) -> Sequence[bool]:
        """Say of each event whether it is now safe with us. The gateway sends the others again."""

    async def keep_unreadable(self, original: bytes, content_type: str, reason: str) -> None:
        """Be told of a callback that could not be read. It is refused all the same."""


@dataclass(frozen=True, repr=False)
class StatusRequest:
    """A partner asks about some of its messages."""

    references: Sequence[str]
    cancels: bool
    """Whether the queued ones among them are to be cancelled first."""
    username: str = ""
    password: str = ""


@dataclass(frozen=True)
class StatusResult:
    """The answer about one message."""

    code: int
    """With the meaning that it has as an HTTP status."""
    words: str
    message: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class StatusSearch:
    """A partner asks about its messages that have a client reference."""

    client_reference: str
    cancels: bool
    """Whether all the queued ones are to be cancelled first, on later pages too."""
    after: str = ""
    """The reference of the last message on the page before."""
    username: str = ""
    password: str = ""


@dataclass(frozen=True)
class StatusPage:
    """The answer to a `StatusSearch`, the oldest message first."""

    results: Sequence[StatusResult]
    next: str | None = None
    """If there are more, the `after` that leads to them."""


class StatusHandler(Protocol):
    async def __call__(self, asked: StatusRequest, request: Request, /) -> Sequence[StatusResult]:
        """Return a result for each reference. Raises `LogonRefused`."""

    async def search(self, asked: StatusSearch, request: Request, /) -> StatusPage:
        """Return one page. Raises `LogonRefused`, `UnreadableInput` or `Unavailable`."""


class NotPolling(LogonRefused):
    """The logon is right, but this caller's events are not kept for polling."""


class PollHandler(Protocol):
    """Hands out events to those who poll. Each method may raise `Unavailable`."""

    async def identify(self, request: Request, username: str = "", password: str = "") -> str:
        """Return the poller's name. Raises `LogonRefused`."""

    async def fetch(
        self, poller: str, queue: Queue, *, will_acknowledge: bool
    ) -> OutgoingEvent | None:
        """Hand out the next item. If it is to be acknowledged and is not, it comes again."""

    async def acknowledge(self, poller: str, key: str) -> bool:
        """Acknowledge an item by its id, or a report by its reference.

        Return False if the poller was given no such item.
        """
