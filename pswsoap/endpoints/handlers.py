"""What the endpoints call. The service, the simulator and `Receiver` implement these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pswsoap.adapters.messages import Submission
from pswsoap.endpoints.http import Request
from pswsoap.model import Event
from pswsoap.model.results import Verdict


@dataclass(frozen=True)
class Answer:
    verdicts: Sequence[Verdict]
    """`accepted` or `rejected`, one for each draft."""
    query_results: Sequence[str] = ()


class SubmitHandler(Protocol):
    async def __call__(self, submission: Submission, request: Request) -> Answer:
        """Raise `LogonRefused` or `Unavailable` only if nothing was taken.

        Raise `OutcomeUnknown` if something may have been.
        """


class EventHandler(Protocol):
    async def take(self, events: Sequence[Event], interface: str) -> Sequence[bool]:
        """Say of each event whether it is now safe with us. The gateway sends the others again."""

    async def keep_unreadable(self, original: bytes, content_type: str, reason: str) -> None:
        """Be told of a callback that could not be read. It is refused all the same."""
