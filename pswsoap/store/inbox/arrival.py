"""An event on its way into the store."""

from collections.abc import Sequence
from dataclasses import dataclass

from pswsoap.model import Event, Incoming, Message
from pswsoap.model.numbers import tidy_number


@dataclass(frozen=True)
class Arrival:
    """An event, and what the routing rules make of it."""

    event: Event
    source: str
    partner: str | None = None
    may_be_reply: bool = False
    """It was sent to a number in a reply range."""
    sender: str | None = None
    """With its country code, also where the gateway gave a national number."""
    stops: Sequence[str] = ()
    """The partners that the sender opts out from."""
    starts: Sequence[str] = ()
    stop_replies: Sequence[tuple[str, Message]] = ()
    """The partners that would confirm the STOP, and with what. The likeliest comes first."""

    @property
    def person(self) -> str:
        return self.sender or person_of(self.event)


def person_of(event: Event) -> str:
    return tidy_number(event.sender if isinstance(event, Incoming) else event.receiver)
