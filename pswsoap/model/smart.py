"""The gateway's other content types: smart messages, raw binary and over-the-air settings."""

import re
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lxml import etree

from pswsoap import contracts
from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import checks
from pswsoap.model.messages import Message
from pswsoap.model.text import GSM_PART, MOST_PARTS, check_characters, is_gsm

_MOST = MOST_PARTS * GSM_PART
_LOAD_ACTIONS = ("execute-low", "execute-high", "cache")


@dataclass(frozen=True)
class _Plain(Message):
    """Content that travels as Latin-1 text in a format of its own."""

    shape: ClassVar[re.Pattern[str]]
    shape_in_words: ClassVar[str]

    text: str

    def _checked_content(self) -> dict[str, Any]:
        checks.required("text", self.text, _MOST)
        if beyond := re.search("[^\x00-\xff]", self.text):
            raise InvalidMessage("text", f"position {beyond.start() + 1} is not in Latin-1")
        if not self.shape.match(self.text):
            raise InvalidMessage("text", f"must be {self.shape_in_words}")
        return {}

    @property
    def summary(self) -> str:
        return self.text


@dataclass(frozen=True)
class Ringtone(_Plain):
    """A tune in RTTTL."""

    kind = "ringtone"
    shape = re.compile(r"[^:]*:[^:]*:[^:]+\Z")
    shape_in_words = "RTTTL, like 'Beep:d=4,o=5,b=140:8g,8a'"


@dataclass(frozen=True)
class _Card(_Plain):
    """Handsets take a card for corrupt unless every line ends in CRLF, so lines are given that."""

    def _checked_content(self) -> dict[str, Any]:
        text = re.sub(r"\r\n|\r|\n", "\r\n", checks.required("text", self.text))
        self.__dict__["text"] = text if text.endswith("\r\n") else text + "\r\n"
        return super()._checked_content()


@dataclass(frozen=True)
class VCard(_Card):
    """A contact card, in vCard format."""

    kind = "vcard"
    shape = re.compile(r"\s*BEGIN:VCARD\r\n", re.IGNORECASE)
    shape_in_words = "a vCard, which starts with BEGIN:VCARD"


@dataclass(frozen=True)
class VCalendar(_Card):
    """A calendar entry, in vCalendar format."""

    kind = "vcalendar"
    shape = re.compile(r"\s*BEGIN:VCALENDAR\r\n", re.IGNORECASE)
    shape_in_words = "a vCalendar, which starts with BEGIN:VCALENDAR"


@dataclass(frozen=True)
class _Bitmap(Message):
    data: bytes = field(repr=False)
    """The bitmap alone: the gateway adds the header."""

    def _checked_content(self) -> dict[str, Any]:
        return {"data": checks.binary("data", self.data, _MOST)}


@dataclass(frozen=True)
class CallerGroupGraphic(_Bitmap):
    """A bitmap to show when someone in a caller group rings."""

    kind = "caller_group_graphic"


@dataclass(frozen=True)
class OperatorLogo(_Bitmap):
    """A bitmap to show as the logo of the network that `network_code` names."""

    kind = "operator_logo"

    network_code: str
    """Three digits for the country and two for the network, such as "24201"."""

    def _checked_content(self) -> dict[str, Any]:
        if not re.fullmatch("[0-9]{5}", check_characters("network_code", self.network_code)):
            raise InvalidMessage("network_code", "must be five digits, such as '24201'")
        return super()._checked_content()


@dataclass(frozen=True)
class Picture(_Bitmap):
    """A picture message: a bitmap with a short text."""

    kind = "picture"

    text: str = ""

    def _checked_content(self) -> dict[str, Any]:
        text = checks.optional("text", self.text, 120)
        if not is_gsm(text):
            raise InvalidMessage("text", "a picture's text must be in the GSM-7 alphabet")
        return {**super()._checked_content(), "text": text}


@dataclass(frozen=True)
class RawBinary(Message):
    """One SMS of bytes that start with their own user data header."""

    kind = "raw_binary"

    data: bytes

    def _checked_content(self) -> dict[str, Any]:
        data = checks.binary("data", self.data, 140)
        if data[0] >= len(data):
            raise InvalidMessage(
                "data", f"its first byte promises a header of {data[0]} bytes, which is not there"
            )
        return {"data": data}


@dataclass(frozen=True)
class WapServiceLoad(Message):
    """A link that the handset opens without asking."""

    kind = "wap_service_load"

    url: str
    action: str = field(default="execute-low", kw_only=True)

    def _checked_content(self) -> dict[str, Any]:
        checks.one_of("action", self.action, _LOAD_ACTIONS)
        return {"url": checks.url("url", self.url)}

    @property
    def summary(self) -> str:
        return self.url


@dataclass(frozen=True)
class OtaBookmark(Message):
    """A bookmark for the handset's browser."""

    kind = "ota_bookmark"

    name: str
    url: str

    def _checked_content(self) -> dict[str, Any]:
        checks.required("name", self.name, 255)
        return {"url": checks.url("url", self.url)}

    @property
    def summary(self) -> str:
        return f"{self.name} {self.url}"


@dataclass(frozen=True)
class OtaSettings(Message):
    """A CHARACTERISTIC-LIST document, sent as it is. It may hold passwords, so it is not shown."""

    kind = "ota_settings"

    document: str = field(repr=False)

    def _checked_content(self) -> dict[str, Any]:
        # White space before an XML declaration would make the document ill-formed.
        document = checks.required("document", self.document, 20_000).strip()
        check_characteristics(document)
        return {"document": document}


def check_characteristics(document: str) -> etree._Element:
    """Parse an over-the-air document and hold it to its DTD."""
    if "<!ENTITY" in document:
        raise InvalidMessage("document", "must not declare entities")
    root = _parse(check_characters("document", document).strip())
    dtd = etree.DTD(str(contracts.FOLDER / "characteristic_list.dtd"))
    if root.tag != "CHARACTERISTIC-LIST":
        raise InvalidMessage("document", f"must be a CHARACTERISTIC-LIST, not {quoted(root.tag)}")
    if not dtd.validate(root):
        flaw = dtd.error_log[0]
        raise InvalidMessage("document", f"breaks its DTD at line {flaw.line}: {flaw.message}")
    return root


def _parse(document: str) -> etree._Element:
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(document.encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InvalidMessage("document", f"is not well-formed XML at line {error.lineno}") from None
    # Under a DOCTYPE, libxml2 only warns of an unknown entity, and drops it from the value.
    for flaw in parser.error_log:
        if flaw.type_name == "WAR_UNDECLARED_ENTITY":
            raise InvalidMessage("document", f"has an unknown entity at line {flaw.line}")
    return root
