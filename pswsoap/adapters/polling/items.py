"""What polling by REST and by SOAP have in common."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Self

from pswsoap.adapters.events import EventReader
from pswsoap.adapters.reader import Fields
from pswsoap.errors import UnreadableInput, UnsupportedField, quoted
from pswsoap.model import DeliveryReport, Event, Incoming, IncomingSms
from pswsoap.model.events import OutgoingEvent
from pswsoap.model.times import OSLO, parse_stamp

NO_MMS = "polling cannot carry an MMS; deliver by soap, xml or webhook"
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "": False}
_LONGEST_KEY = 200


class Queue(StrEnum):
    """The two queues that can be polled, by their names in the gateway's REST paths."""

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
        """Its name in logs, errors and metrics."""
        return self.name.lower()


class UnreadableItem(UnreadableInput):
    """An unreadable answer that may hold an event. With a `key`, it can be acknowledged."""

    def __init__(self, reason: str, body: bytes, content_type: str, key: str | None) -> None:
        super().__init__(reason)
        self.body, self.content_type, self.key = body, content_type, key


def timestamp(item: OutgoingEvent) -> str:
    """Write the operator's time, or failing that the time of arrival, in ISO 8601 and UTC."""
    event = item.event
    told = event.sent_at if isinstance(event, Incoming) else getattr(event, "time", None)
    return f"{(told or item.at).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def read_instant(text: str) -> datetime | None:
    """Read a time in JSON. Unlike the gateway's others, one with no offset is in UTC."""
    at = parse_stamp(text)
    return at.replace(tzinfo=UTC) if at and at.tzinfo is OSLO else at


def read_flag(text: str) -> bool:
    """Read ackRequired. A poller that leaves it out will not acknowledge."""
    if (flag := _FLAGS.get(text.strip().lower())) is None:
        raise UnreadableInput(f"ackRequired must be true or false, not {quoted(text)}")
    return flag


def checked_key(text: str) -> str:
    if not (0 < len(text) <= _LONGEST_KEY and text.isprintable()):
        raise UnreadableInput("the event has no id by which to acknowledge it")
    return text


def read_event(
    reader: EventReader,
    queue: Queue,
    key: str,
    at: datetime | None,
    fields: Fields,
    position: Fields | None = None,
) -> Event:
    """Build an event from fields with SOAP's names. A message's key becomes its reference."""
    needed, words = ("SENDERNUMBER", "sender") if queue is Queue.MESSAGES else ("STATE", "state")
    if not fields.word(needed):
        raise UnreadableInput(f"the event has no {words}")
    stamp = {"TIMESTAMP": f"{at.astimezone(OSLO):%Y-%m-%d %H:%M:%S}"} if at else {}
    return reader.read(queue.holds, fields, position, {**stamp, "REFERENCE": key})
