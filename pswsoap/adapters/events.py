"""An incoming message or a report to a format's named strings, and back."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any

from pswsoap.adapters.fields import WIRE_FORMATS, Codec, Field, WireFormat
from pswsoap.adapters.reader import Fields
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.errors import UnreadableInput, UnsupportedField
from pswsoap.model import Address, DeliveryReport, Event, IncomingMms, IncomingSms, Position
from pswsoap.model.text import UNSENDABLE

_WORD = Codec(str, str.strip)
_ADDRESS = Codec(lambda address: address.raw, lambda text: Address.parse(text.strip()))
_ARCHIVE = Codec(
    lambda data: base64.b64encode(data).decode(), lambda text: read_base64(text, "the MMS content")
)

_RECEIVER = Field("receiver", "ReceiverNumber", "RCV", "RCV", _WORD)
_INCOMING = (
    Field("sender", "SenderNumber", "SND", "SND", _WORD),
    _RECEIVER,
    Field("network", "Network", "NET", "NET", _WORD),
    Field("address", "Address", "ADDRESS", "ADDRESS", _ADDRESS),
)
# In the order of the DTDs.
EVENT_FIELDS: dict[type[Event], tuple[Field, ...]] = {
    IncomingSms: (Field("text", "Text", "TEXT", "TXT"), *_INCOMING),
    IncomingMms: (
        Field("subject", "Subject", "TEXT", None),
        *_INCOMING,
        Field("data", "Data", "MMSFILE", None, _ARCHIVE),
    ),
    DeliveryReport: (
        Field("reference", "Reference", "REF", "REF", _WORD),
        _RECEIVER,
        Field("state", "State", "STATE", "STATE", _WORD),
        Field("delivery_time", "DeliveryTime", "DELIVERYTIME", "DELIVERYTIME", _WORD),
    ),
}
# The gateway's forms have no position. Ours use the XML names, so that forwarding loses nothing.
POSITION_FIELDS = tuple(
    Field(attribute, soap, xml, xml, _WORD)
    for attribute, soap, xml in (
        ("longitude", "Longitude", "LONGITUDE"),
        ("latitude", "Lattitude", "LATITUDE"),
        ("radius", "Radius", "RADIUS"),
        ("county", "County", "COUNTY"),
        ("council", "Council", "COUNCIL"),
        ("council_number", "CouncilNumber", "COUNCILNUMBER"),
        ("place", "Place", "PLACE"),
        ("sub_place", "SubPlace", "SUBPLACE"),
        ("zip_code", "ZipCode", "ZIPCODE"),
        ("city", "City", "CITY"),
    )
)
_READ = {
    (cls, wire_format): [((field.name(wire_format) or "").upper(), field) for field in table]
    for cls, table in (*EVENT_FIELDS.items(), (Position, POSITION_FIELDS))
    for wire_format in WIRE_FORMATS
}
_ALSO_SPELT = {"LATTITUDE": "LATITUDE", "LATITUDE": "LATTITUDE", "COUNTY": "COUNTRY"}
_VERBATIM = ("text", "subject")
# An event is still worth having without these, so a flaw in one is repaired, not refused.
_DISPENSABLE = {"network", "address", "delivery_time", *(f.attribute for f in POSITION_FIELDS)}


def is_report(fields: Fields, text_name: str) -> bool:
    """Tell a report from a message by its fields, since XML and forms do not say which it is."""
    if fields.word("STATE"):
        return True
    return text_name not in fields and ("STATE" in fields or bool(fields.word("REF")))


def write_event(wire_format: WireFormat, event: Event) -> dict[str, str]:
    if wire_format == "form" and isinstance(event, IncomingMms):
        raise UnsupportedField(
            "kind", "a form cannot carry an MMS; deliver by soap, xml or webhook"
        )
    return _write(wire_format, EVENT_FIELDS[type(event)], event)


def write_position(wire_format: WireFormat, event: Event) -> dict[str, str]:
    position = getattr(event, "position", None)
    return _write(wire_format, POSITION_FIELDS, position) if position else {}


def _write(wire_format: WireFormat, table: Iterable[Field], source: object) -> dict[str, str]:
    record = {}
    for field in table:
        if (value := getattr(source, field.attribute)) is not None:
            record[field.name(wire_format) or ""] = text = field.codec.write(value)
            if wire_format != "form" and (flaw := UNSENDABLE.search(text)):
                raise UnsupportedField(field.attribute, f"XML cannot hold U+{ord(flaw[0]):04X}")
    return record


class EventReader:
    """Reads the events of one request, and keeps its bytes with any that needed a repair."""

    def __init__(self, wire_format: WireFormat, original: bytes, repairs: Iterable[str]) -> None:
        self._format = wire_format
        self._original = original
        self._request_repairs = tuple(repairs)
        self._repairs: list[str] = []

    def read(
        self,
        cls: type[Event],
        fields: Fields,
        position: Fields | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Event:
        self._repairs = [*self._request_repairs]
        values = self._values(cls, fields)
        if not values:
            raise UnreadableInput(f"the {cls.kind} has none of its fields")
        if cls is not DeliveryReport:
            place = self._values(Position, position) if position else None
            values["position"] = Position(**place) if place else None
            if position and self._format == "xml":
                values |= self._lookup_status(position, was_found=bool(place))
            values["metadata"] = {
                self._clean(key): self._clean(value) for key, value in (metadata or {}).items()
            }
        if self._repairs:
            values.update(repairs=tuple(dict.fromkeys(self._repairs)), original=self._original)
        return cls(**values)

    def _values(self, cls: type, fields: Fields) -> dict[str, Any]:
        values = {}
        for name, field in _READ[cls, self._format]:
            if name in fields.flaws:
                self._leave_out(name, field, fields)
                continue
            text = fields.get(name) or fields.get(_ALSO_SPELT.get(name, name))
            if text and (field.attribute in _VERBATIM or not text.isspace()):
                values[field.attribute] = field.codec.read(self._clean(text))
        return values

    def _lookup_status(self, position: Fields, *, was_found: bool) -> dict[str, str | None]:
        """Return how the search for the position went, unless the position itself says it all."""
        status, info = (self._clean(position.get(name, "").strip()) for name in ("STATUS", "INFO"))
        is_plain = was_found and status == "OK"
        return {
            "position_status": None if is_plain else status or None,
            "position_info": info or None,
        }

    def _leave_out(self, name: str, field: Field, fields: Fields) -> None:
        if field.attribute not in _DISPENSABLE:
            fields.insist_on((name,))
        self._repairs.append(f"{name} was left out: it {fields.flaws[name]}")

    def _clean(self, text: str) -> str:
        """Replace the characters that neither XML nor PostgreSQL can hold."""
        cleaned, count = UNSENDABLE.subn("\ufffd", text)
        if count:
            self._repairs.append("characters that cannot be passed on were replaced by U+FFFD")
        return cleaned
