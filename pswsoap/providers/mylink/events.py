"""Reading MyLINK's reports and incoming messages as the gateway's own. There is no I/O."""

from dataclasses import replace
from typing import Any

from pswsoap.adapters.events import EventReader
from pswsoap.adapters.polling.items import read_instant
from pswsoap.adapters.reader import Fields
from pswsoap.adapters.reader.json_text import read_json
from pswsoap.errors import LimitExceeded, UnreadableInput
from pswsoap.model import DeliveryReport, Event, IncomingSms
from pswsoap.model.times import OSLO
from pswsoap.wire.redaction import redacted, usable_reference

INTERIM = "ACCEPTD"
_CODES = {
    INTERIM: (1, 2, 1000, 1001, 5000),
    "DELIVRD": (2000,),
    "REJECTD": (*range(3000, 3012), 3013, 4006),
    "FAILED": (4000, 4001, 4005),
    # MyLINK calls 3004 an invalid recipient, but a misspelt number is one too. Only 4003 says that
    # the number is barred for good, and BARRED opts it out.
    "BARRED": (4003,),
    "BARREDT": (4004,),
    "UNDELIV": (4002, 4007),
    "EXPIRED": (4008,),
    "DELETED": (4011,),
    # MyLINK files these as failed, though the message may have arrived.
    "UNKNOWN": (4009, 4010),
}
STATES = {str(code): state for state, codes in _CODES.items() for code in codes}
"""The gateway's state for each of MyLINK's codes. Any other code is UNKNOWN."""


class _Members:
    """A JSON object's members, in any letter case: MyLINK has both timeStamp and timestamp."""

    def __init__(self, value: object) -> None:
        items = value.items() if isinstance(value, dict) else ()
        self._values: dict[str, Any] = {name.lower(): each for name, each in items}

    def __bool__(self) -> bool:
        return bool(self._values)

    def inner(self, name: str) -> "_Members":
        return _Members(self._values.get(name.lower()))

    def text(self, name: str) -> str:
        value = self._values.get(name.lower())
        return value if isinstance(value, str) else ""

    def id(self, name: str) -> str | None:
        return usable_reference(self.text(name).strip())

    def number(self, name: str) -> str:
        return self.text(name).strip().removeprefix("+")


def read_events(body: bytes, content_type: str, most: int) -> list[Event | UnreadableInput]:
    """Read one event or an array. One that cannot be read leaves its error in its place."""
    value, repairs = read_json(body, content_type)
    items = value if isinstance(value, list) else [value]
    if len(items) > most:
        raise LimitExceeded(f"the callback has more than {most} events")
    return [_event(_Members(item), body, repairs) for item in items]


def _event(item: _Members, body: bytes, repairs: list[str]) -> Event | UnreadableInput:
    try:
        if item.inner("reply"):
            return _incoming(item, body, repairs)
        if item.inner("status"):
            return _report(item, body, repairs)
    except UnreadableInput as error:
        return error
    return UnreadableInput("the event has neither status nor reply")


def _incoming(item: _Members, body: bytes, repairs: list[str]) -> Event:
    reply, event_id = item.inner("reply"), item.id("eventId")
    text = reply.text("text") or reply.inner("unknown").text("text")
    flaws = [] if text else ["the message has no text"]
    flaws += [] if reply.number("sender") else ["the message has no sender"]
    fields = _fields(
        SenderNumber=reply.number("sender"), ReceiverNumber=item.number("recipient"), Text=text
    )
    metadata = {"TIMESTAMP": _time(item, "%Y-%m-%d %H:%M:%S"), "REFERENCE": event_id}
    event = EventReader("soap", body, repairs + flaws).read(
        IncomingSms, fields, metadata={key: value for key, value in metadata.items() if value}
    )
    return replace(event, event_id=event_id)


def _report(item: _Members, body: bytes, repairs: list[str]) -> Event:
    status = item.inner("status")
    message_id, ours = status.id("messageId"), status.id("referenceId")
    if not (message_id or ours):
        raise UnreadableInput("the report has neither messageId nor referenceId")
    code = status.text("code").strip()
    if not code:
        raise UnreadableInput("the report has no code")
    state = STATES.get(code, "UNKNOWN")
    fields = _fields(
        Reference=message_id or "",
        ReceiverNumber=item.number("recipient"),
        State=state,
        DeliveryTime=_time(item, "%Y.%m.%d %H:%M:%S") if state == "DELIVRD" else "",
    )
    report = EventReader("soap", body, repairs).read(DeliveryReport, fields)
    assert isinstance(report, DeliveryReport)
    return replace(
        report,
        event_id=item.id("eventId"),
        message_reference=ours,
        provider_status=redacted(f"MyLINK {code} {status.text('details') or status.text('type')}"),
        is_interim=state == INTERIM,
    )


def _time(item: _Members, spelling: str) -> str:
    """Write the carrier's time, or else MyLINK's, as the gateway would: in Oslo's zone."""
    at = read_instant(item.inner("provider").text("timestamp"))
    at = at or read_instant(item.text("timeStamp"))
    return at.astimezone(OSLO).strftime(spelling) if at else ""


def _fields(**values: str) -> Fields:
    fields = Fields()
    for name, value in values.items():
        fields.add(name.upper(), value)
    return fields
