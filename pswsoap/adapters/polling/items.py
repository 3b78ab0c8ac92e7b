"""What polling by REST and by SOAP have in common."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Self

from pswsoap.adapters.events import EventReader
from pswsoap.adapters.reader import Fields
from pswsoap.errors import UnreadableInput, UnsupportedField, quoted
from pswsoap.model import DeliveryReport, Event, Incoming, IncomingSms
from pswsoap.model.times import OSLO

NO_MMS = "polling cannot carry an MMS; deliver by soap, xml or webhook"
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "": False}
_LONGEST_KEY = 200


class Queue(StrEnum):
    """The values are the gateway's names, in the paths of its REST interface."""

    MESSAGES = "mo"
    REPORTS = "dr"

    @classmethod
    def of(cls, event: Event) -> Self:
        for queue in cls:
            if isinstance(event, queue.holds):
                return queue
        raise UnsupportedField("kind", NO_MMS)

    @property
    def holds(self) -> type[Event]:
        return IncomingSms if self is Queue.MESSAGES else DeliveryReport

    @property
    def words(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Item:
    """An event that is handed to a poller."""

    event: Event
    id: str
    """The same every time that it is handed out."""
    at: datetime
    in_reply_to: str | None = None

    @property
    def timestamp(self) -> str:
        """In ISO 8601 and UTC: the operator's time, or failing that the time when it came."""
        event = self.event
        told = event.sent_at if isinstance(event, Incoming) else getattr(event, "time", None)
        return f"{(told or self.at).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


class UnreadableItem(UnreadableInput):
    """An answer that may hold an event. With a `key`, it can still be acknowledged."""

    def __init__(self, reason: str, body: bytes, content_type: str, key: str | None) -> None:
        super().__init__(reason)
        self.body, self.content_type, self.key = body, content_type, key


def read_flag(text: str) -> bool:
    """Whether the poller will acknowledge. One that does not say so will not."""
    if (flag := _FLAGS.get(text.strip().lower())) is None:
        raise UnreadableInput(f"ackRequired must be true or false, not {quoted(text)}")
    return flag


def checked_key(text: str) -> str:
    if not (0 < len(text) <= _LONGEST_KEY and text.isprintable()):
        raise UnreadableInput("the item has no id by which to acknowledge it")
    return text


def read_event(
    reader: EventReader,
    queue: Queue,
    key: str,
    at: datetime | None,
    fields: Fields,
    position: Fields | None = None,
) -> Event:
    """From fields with SOAP's names. A message's key becomes the reference that shows a repeat."""
    needed, words = ("SENDERNUMBER", "sender") if queue is Queue.MESSAGES else ("STATE", "state")
    if not fields.word(needed):
        raise UnreadableInput(f"the item has no {words}")
    stamp = {"TIMESTAMP": f"{at.astimezone(OSLO):%Y-%m-%d %H:%M:%S}"} if at else {}
    return reader.read(queue.holds, fields, position, {**stamp, "REFERENCE": key})
