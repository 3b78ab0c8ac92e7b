"""Messages and events as plain JSON values, and back.

This is a stored format. A field may be added, with a default; none may be renamed or change
its meaning. Loading checks nothing, so that a rule made stricter never locks a message in.
"""

import base64
import dataclasses
from collections.abc import Callable
from datetime import datetime
from typing import Any

from pswsoap.model import smart
from pswsoap.model.events import Address, DeliveryReport, Event, IncomingMms, IncomingSms, Position
from pswsoap.model.messages import Message, Mms, Sms, WapPush, unchecked
from pswsoap.model.times import OSLO

Record = dict[str, Any]

MESSAGE_TYPES: tuple[type[Message], ...] = (
    Sms,
    Mms,
    WapPush,
    smart.WapServiceLoad,
    smart.VCard,
    smart.VCalendar,
    smart.Ringtone,
    smart.OperatorLogo,
    smart.CallerGroupGraphic,
    smart.Picture,
    smart.RawBinary,
    smart.OtaBookmark,
    smart.OtaSettings,
)
_EVENT_TYPES: tuple[type[Event], ...] = (IncomingSms, IncomingMms, DeliveryReport)
_MESSAGES = {cls.kind: cls for cls in MESSAGE_TYPES}
_EVENTS = {cls.kind: cls for cls in _EVENT_TYPES}

_CONVERTED: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "data": (lambda data: base64.b64encode(data).decode(), base64.b64decode),
    "deliver_at": (datetime.isoformat, lambda text: datetime.fromisoformat(text).astimezone(OSLO)),
    "created": (datetime.isoformat, datetime.fromisoformat),
    "expires": (datetime.isoformat, datetime.fromisoformat),
    "address": (lambda address: address.raw, Address.parse),
    "position": (dataclasses.asdict, lambda values: Position(**values)),
    "metadata": (dict, dict),
    "repairs": (list, tuple),
}
_CONVERTIBLE = frozenset(_CONVERTED)
_TYPES: tuple[type[Message | Event], ...] = (*MESSAGE_TYPES, *_EVENT_TYPES)
_DEFAULTS = {
    cls: {field.name: field.default for field in dataclasses.fields(cls)} for cls in _TYPES
}
_KEPT = {cls: [each for each in _DEFAULTS[cls].items() if each[0] != "original"] for cls in _TYPES}


def to_record(value: Message | Event) -> Record:
    """Return the kind, and each field that is not at its default, but an event's `original`."""
    values = value.__dict__
    record = {name: values[name] for name, default in _KEPT[type(value)] if values[name] != default}
    for name in _CONVERTIBLE.intersection(record):
        record[name] = _CONVERTED[name][0](record[name])
    record["kind"] = value.kind
    return record


def message_from_record(record: Record) -> Message:
    cls = _MESSAGES[record["kind"]]
    return unchecked(cls, _fields(_DEFAULTS[cls], record))


def event_from_record(record: Record) -> Event:
    return _EVENTS[record["kind"]](**_fields({}, record))


def _fields(defaults: Record, record: Record) -> Record:
    values = defaults | record
    del values["kind"]
    for name in _CONVERTIBLE.intersection(record):
        values[name] = _CONVERTED[name][1](values[name])
    return values
