"""Writing an outgoing message as a wire format's named strings, and reading it back."""

import base64
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pswsoap.adapters import capabilities, content
from pswsoap.adapters.drafts import Draft
from pswsoap.adapters.fields import FIELDS, WIRE_FORMATS, WireFormat
from pswsoap.adapters.reader import Fields
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.errors import InvalidMessage, UnreadableInput, quoted
from pswsoap.model import Message, Mms, WapPush


class _ContentNames(NamedTuple):
    """The names that a wire format has for a message's content."""

    type: str
    text: str
    hex: str
    subject: str = ""
    archive: str = ""


_CONTENT: dict[WireFormat, _ContentNames] = {
    "soap": _ContentNames("TypeOfMessage", "Text", "Text", "Subject", "Data"),
    "xml": _ContentNames("OP", "TEXT", "TEXT", "TEXT", "MMSFILE"),
    "form": _ContentNames("CT", "TXT", "HEX"),
}
_READ_CONTENT = {
    wire_format: _ContentNames(*(name.upper() for name in names))
    for wire_format, names in _CONTENT.items()
}
_WRITTEN = {
    wire_format: [
        (f.attribute, name, f.codec.write) for f in FIELDS if (name := f.name(wire_format))
    ]
    for wire_format in WIRE_FORMATS
}
# An option is read under its XML name where a format has none for it. Clients do send TTL in
# forms, and a field that was understood must not be dropped.
_READ = {
    wire_format: [
        (f.attribute, (f.name(wire_format) or f.xml or "").upper(), f.codec.read) for f in FIELDS
    ]
    for wire_format in WIRE_FORMATS
}
_RECEIVER = {
    wire_format: next(name for attribute, name, _ in read if attribute == "to")
    for wire_format, read in _READ.items()
}
_TIME = {
    wire_format: next(name for attribute, name, _ in written if attribute == "deliver_at")
    for wire_format, written in _WRITTEN.items()
}
_NOT_CONTENT = ("USER", "PW", "ID")
KNOWN_NAMES = {
    wire_format: [*(name for _, name, _ in _READ[wire_format]), *names, "URL", "DESCRIPTION"]
    for wire_format, names in _READ_CONTENT.items()
}


class _InvalidReceiver(InvalidMessage):
    """An error whose text begins as the gateway's does, since clients look for those words."""

    def __init__(self, typed: str, rule: str) -> None:
        super().__init__("to", rule)
        self._typed = typed

    def __str__(self) -> str:
        return f"Invalid RCV {quoted(self._typed)}. {super().__str__()}"


@dataclass(frozen=True)
class GatewayDraft(Draft):
    """A message that was submitted in one of the gateway's wire formats."""

    wire_format: WireFormat
    fields: Fields = field(repr=False)
    """In a form, these include the password."""
    soap_type: str = "SMSMessage"

    @property
    def receiver(self) -> str:
        return self.fields.get(_RECEIVER[self.wire_format], "").strip()

    def read(self) -> content.Built:
        try:
            self.fields.insist_on(KNOWN_NAMES[self.wire_format])
            cls, values = self._content()
        except UnreadableInput as error:
            raise InvalidMessage("message", str(error)) from None
        return cls, self._options() | values

    def as_sent(self) -> list[tuple[str, str]]:
        fields = (*self.fields.items(), *self.fields.flaws.items())
        return [(name, value) for name, value in fields if value and name not in _NOT_CONTENT]

    def build(self, **options: Any) -> Message:
        try:
            return super().build(**options)
        except InvalidMessage as error:
            if error.field == "deliver_at":  # the one name that a caller would not recognise
                raise InvalidMessage(_TIME[self.wire_format], error.rule) from None
            if error.field != "to":
                raise
            typed = self.fields.word(_RECEIVER[self.wire_format])
            raise _InvalidReceiver(typed, error.rule) from None

    def _options(self) -> dict[str, Any]:
        options = {}
        for attribute, name, read in _READ[self.wire_format]:
            text = self.fields.get(name)
            if text and not text.isspace():
                try:
                    options[attribute] = read(text)
                except ValueError as error:
                    raise InvalidMessage(attribute, str(error)) from None
        if "to" not in options:
            raise InvalidMessage("to", "the recipient's number is missing")
        return options

    def _content(self) -> content.Built:
        fields, names = self.fields, _READ_CONTENT[self.wire_format]
        if self.soap_type == "WapPushMessage":
            return WapPush, {"url": fields.word("URL"), "description": fields.word("DESCRIPTION")}
        type_name = fields.word(names.type)
        is_mms = self.soap_type == "MMSMessage" or type_name == str(content.MMS_NUMBER)
        if names.archive and (is_mms or fields.word(names.archive)):
            data = read_base64(fields.get(names.archive, ""), names.archive)
            return Mms, {"subject": fields.get(names.subject, ""), "data": data}
        kind = content.named(type_name)
        return kind.read(self._payload(kind, names))

    def _payload(self, kind: content.ContentType, names: _ContentNames) -> content.Payload:
        text, digits = self.fields.get(names.text, ""), self.fields.get(names.hex, "")
        if names.text == names.hex:
            return content.Payload(hex=digits) if kind.is_hex else content.Payload(text)
        if digits.strip() and not kind.is_hex:
            raise InvalidMessage("type", "HEX needs a CT that says what the bytes are")
        if text.strip() and kind.is_hex and kind is not content.PICTURE:
            raise InvalidMessage("text", f"CT={kind.number} takes its content in HEX, not in TXT")
        return content.Payload(text, digits)


def write_message(wire_format: WireFormat, message: Message) -> dict[str, str]:
    """Return a message's fields by their wire names. Raises `UnsupportedField`, and drops none."""
    capabilities.require([wire_format], message)
    values = message.__dict__
    record = {
        name: write(value)
        for attribute, name, write in _WRITTEN[wire_format]
        if (value := values[attribute])
    }
    names = _CONTENT[wire_format]
    if isinstance(message, Mms):
        record[names.subject] = message.subject
        record[names.archive] = base64.b64encode(message.data).decode()
        if wire_format == "xml":
            record = {"TARIFF": "0", names.type: str(content.MMS_NUMBER), **record}
    elif wire_format == "soap" and isinstance(message, WapPush):
        record.update(Url=message.url, Description=message.description)
    else:
        kind = content.type_of(message)
        record[names.type] = kind.soap if wire_format == "soap" else str(kind.number)
        text, digits = kind.write(message)
        if text:
            record[names.text] = text
        if digits:
            record[names.hex] = digits
    return record
