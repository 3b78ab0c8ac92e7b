"""An outgoing message to an interface's named strings, and back."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pswsoap.adapters import capabilities, content
from pswsoap.adapters.fields import FIELDS, INTERFACES, Interface
from pswsoap.adapters.reader import Fields
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.errors import InvalidMessage, LimitExceeded, UnreadableInput, quoted
from pswsoap.model import Message, Mms, WapPush
from pswsoap.model.numbers import tidy_number
from pswsoap.model.times import OSLO


class _Names(NamedTuple):
    type: str
    text: str
    hex: str
    subject: str = ""
    archive: str = ""


_CONTENT: dict[Interface, _Names] = {
    "soap": _Names("TypeOfMessage", "Text", "Text", "Subject", "Data"),
    "xml": _Names("OP", "TEXT", "TEXT", "TEXT", "MMSFILE"),
    "form": _Names("CT", "TXT", "HEX"),
}
_READ_CONTENT = {
    interface: _Names(*(name.upper() for name in names)) for interface, names in _CONTENT.items()
}
_WRITTEN = {
    interface: [(f.attribute, name, f.codec.write) for f in FIELDS if (name := f.name(interface))]
    for interface in INTERFACES
}
# An option is read under its XML name where an interface has none for it. Clients do send TTL in
# forms, and a field that was understood must not be dropped.
_READ = {
    interface: [
        (f.attribute, (f.name(interface) or f.xml or "").upper(), f.codec.read) for f in FIELDS
    ]
    for interface in INTERFACES
}
_RECEIVER = {
    interface: next(name for attribute, name, _ in read if attribute == "to")
    for interface, read in _READ.items()
}
KNOWN_NAMES = {
    interface: [*(name for _, name, _ in _READ[interface]), *names, "URL", "DESCRIPTION"]
    for interface, names in _READ_CONTENT.items()
}


class _InvalidReceiver(InvalidMessage):
    """Begins as the gateway's refusal does, since its clients tell this case by those words."""

    def __init__(self, typed: str, rule: str) -> None:
        super().__init__("to", rule)
        self._typed = typed

    def __str__(self) -> str:
        return f"Invalid RCV {quoted(self._typed)}. {super().__str__()}"


@dataclass(frozen=True)
class Draft:
    """A message as a peer submitted it, not yet checked."""

    interface: Interface
    fields: Fields = field(repr=False)
    """In a form, these include the password."""
    soap_type: str = "SMSMessage"

    @property
    def receiver(self) -> str:
        """As it was typed."""
        name = next(name for attribute, name, _ in _READ[self.interface] if attribute == "to")
        return self.fields.get(name, "").strip()

    def build(self, *, region: str | None = None, gsm_extension: bool = False) -> Message:
        """Return the message, or raise `InvalidMessage`."""
        try:
            cls, values = self._read()
            if gsm_extension and cls.kind == "sms":
                values["gsm_extension"] = True
            return cls(**{"receipt": False, **values}, region=region)
        except InvalidMessage as error:
            if error.field != "to":
                raise
            typed = self.fields.word(_RECEIVER[self.interface])
            raise _InvalidReceiver(typed, error.rule) from None

    def meaning(self) -> dict[str, Any]:
        """Return the values that are set, under the model's names. No rule is checked.

        The same message gives the same values by every interface. Raises `InvalidMessage`.
        """
        cls, values = self._read()
        values |= {"kind": cls.kind, "to": tidy_number(values["to"])}
        if when := values.get("deliver_at"):
            values["deliver_at"] = f"{when.astimezone(OSLO) if when.tzinfo else when:%Y%m%d%H%M}"
        return {name: value for name, value in values.items() if value}

    def _read(self) -> content.Built:
        try:
            self.fields.insist_on(KNOWN_NAMES[self.interface])
            cls, values = self._content()
        except UnreadableInput as error:
            raise InvalidMessage("message", str(error)) from None
        return cls, self._options() | values

    def _options(self) -> dict[str, Any]:
        options = {}
        for attribute, name, read in _READ[self.interface]:
            text = self.fields.get(name)
            if text and not text.isspace():
                try:
                    options[attribute] = read(text)
                except ValueError as error:
                    raise InvalidMessage(attribute, str(error)) from None
        if "to" not in options:
            raise InvalidMessage("to", "the receiver's number is missing")
        return options

    def _content(self) -> content.Built:
        fields, names = self.fields, _READ_CONTENT[self.interface]
        if self.soap_type == "WapPushMessage":
            return WapPush, {"url": fields.word("URL"), "description": fields.word("DESCRIPTION")}
        type_name = fields.word(names.type)
        is_mms = self.soap_type == "MMSMessage" or type_name == str(content.MMS_NUMBER)
        if names.archive and (is_mms or fields.word(names.archive)):
            data = read_base64(fields.get(names.archive, ""), names.archive)
            return Mms, {"subject": fields.get(names.subject, ""), "data": data}
        kind = content.named(type_name)
        return kind.read(self._payload(kind, names))

    def _payload(self, kind: content.ContentType, names: _Names) -> content.Payload:
        text, digits = self.fields.get(names.text, ""), self.fields.get(names.hex, "")
        if names.text == names.hex:
            return content.Payload(hex=digits) if kind.is_hex else content.Payload(text)
        if digits.strip() and not kind.is_hex:
            raise InvalidMessage("type", "HEX needs a CT that says what the bytes are")
        if text.strip() and kind.is_hex and kind is not content.PICTURE:
            raise InvalidMessage("text", f"CT={kind.number} takes its content in HEX, not in TXT")
        return content.Payload(text, digits)


@dataclass(frozen=True)
class Submission:
    """One request to a submit endpoint."""

    interface: Interface
    username: str
    password: str
    drafts: Sequence[Draft]
    queries: Sequence[str] = ()

    def __repr__(self) -> str:
        return f"<Submission of {len(self.drafts)} by {self.interface}>"


def check_count(count: int, most: int) -> None:
    if count > most:
        raise LimitExceeded(f"the request has {count} messages; send at most {most} at a time")


def write_message(interface: Interface, message: Message) -> dict[str, str]:
    """Raises `UnsupportedField` rather than drop anything."""
    capabilities.require([interface], message)
    values = message.__dict__
    record = {
        name: write(value)
        for attribute, name, write in _WRITTEN[interface]
        if (value := values[attribute])
    }
    names = _CONTENT[interface]
    if isinstance(message, Mms):
        record[names.subject] = message.subject
        record[names.archive] = base64.b64encode(message.data).decode()
        if interface == "xml":
            record = {"TARIFF": "0", names.type: str(content.MMS_NUMBER), **record}
    elif interface == "soap" and isinstance(message, WapPush):
        record.update(Url=message.url, Description=message.description)
    else:
        kind = content.type_of(message)
        record[names.type] = kind.soap if interface == "soap" else str(kind.number)
        text, digits = kind.write(message)
        if text:
            record[names.text] = text
        if digits:
            record[names.hex] = digits
    return record
