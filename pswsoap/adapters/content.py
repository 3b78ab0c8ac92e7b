"""Each content type: its number, its SOAP name, and how it becomes text and bytes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from lxml import etree

from pswsoap.adapters.reader import Element, name_of, read_document
from pswsoap.errors import InvalidMessage, UnreadableInput, quoted
from pswsoap.model import Message, Sms, WapPush, smart

_SI = '<!DOCTYPE si PUBLIC "-//WAPFORUM//DTD SI 1.0//EN" "http://www.wapforum.org/DTD/si.dtd">'
_SL = '<!DOCTYPE sl PUBLIC "-//WAPFORUM//DTD SL 1.0//EN" "http://www.wapforum.org/DTD/sl.dtd">'
_OTA = '<!DOCTYPE CHARACTERISTIC-LIST PUBLIC "" "characteristic_list.dtd">'
# A push's attributes, and the fields that hold them.
_LINK = {"href": "url", "action": "action"}
_INDICATION = {"si-id": "id", "created": "created", "si-expires": "expires"}
_SI_TIME = "%Y-%m-%dT%H:%M:%SZ"


class Payload(NamedTuple):
    """A message's content on the wire. A form has a field for each; SOAP and XML have one."""

    text: str = ""
    hex: str = ""


Built = tuple[type[Message], dict[str, Any]]


@dataclass(frozen=True)
class ContentType:
    """One type of content, with the functions that write and read it."""

    number: int
    """`OP` in XML, `CT` in a form."""
    soap: str
    """`TypeOfMessage`."""
    write: Callable[[Any], Payload]
    read: Callable[[Payload], Built]
    is_hex: bool = False


def _hex(data: bytes) -> str:
    return data.hex().upper()


def _bytes(text: str, field: str = "data") -> bytes:
    try:
        return bytes.fromhex("".join(text.split()))
    except ValueError:
        raise InvalidMessage(field, "must be hexadecimal, two digits a byte") from None


def _plain(number: int, soap: str, cls: type[Message]) -> ContentType:
    return ContentType(number, soap, lambda m: Payload(m.text), lambda p: (cls, {"text": p.text}))


def _binary(number: int, soap: str, cls: type[Message]) -> ContentType:
    return ContentType(
        number,
        soap,
        lambda message: Payload(hex=_hex(message.data)),
        lambda payload: (cls, {"data": _bytes(payload.hex)}),
        is_hex=True,
    )


def _read_unicode(payload: Payload) -> Built:
    data = _bytes(payload.hex, "text")
    if len(data) % 2:
        raise InvalidMessage("text", "Unicode must be UTF-16BE, four hexadecimal digits a unit")
    return Sms, {"text": data.decode("utf-16-be", "surrogatepass"), "unicode": True}


def _read_logo(payload: Payload) -> Built:
    bitmap, _, code = payload.hex.partition(";")
    return smart.OperatorLogo, {"data": _bytes(bitmap), "network_code": code.strip()}


def _document(doctype: str, root: Element) -> Payload:
    return Payload(f'<?xml version="1.0"?>{doctype}{etree.tostring(root).decode("ascii")}')


def _write_push(message: WapPush | smart.WapServiceLoad) -> Payload:
    link = {"action": message.action, "href": message.url}
    if isinstance(message, smart.WapServiceLoad):
        return _document(_SL, etree.Element("sl", link))
    root = etree.Element("si")
    for attribute, name in _INDICATION.items():
        if value := getattr(message, name):
            link[attribute] = value if name == "id" else f"{value:{_SI_TIME}}"
    etree.SubElement(root, "indication", link).text = message.description
    return _document(_SI, root)


def _read_push(payload: Payload) -> Built:
    try:
        document = read_document(payload.text.encode("utf-8", "surrogatepass"), "charset=utf-8")
    except UnreadableInput as error:
        raise InvalidMessage("text", f"is not a WAP push document: {error}") from None
    root = document.root
    if name_of(root) == "SL" and not len(root):
        return smart.WapServiceLoad, _link(root, document.attribute, _LINK)
    if name_of(root) == "SI" and [name_of(node) for node in root.iter()] == ["SI", "INDICATION"]:
        description = document.fields(root)["INDICATION"]
        return WapPush, {
            **_link(root[0], document.attribute, _LINK | _INDICATION),
            "description": description,
        }
    raise InvalidMessage("text", "must be an <sl>, or an <si> with one <indication>")


def _link(
    element: Element, read: Callable[[Element, str], str], names: dict[str, str]
) -> dict[str, Any]:
    if extra := sorted(set(element.keys()) - set(names)):
        raise InvalidMessage("text", f"the WAP push attribute {quoted(extra[0])} is not supported")
    values: dict[str, Any] = {"url": ""}
    for attribute, name in names.items():
        if text := read(element, attribute.upper()):
            values[name] = _push_time(name, text) if name in ("created", "expires") else text
    return values


def _push_time(name: str, text: str) -> datetime:
    try:
        return datetime.strptime(text, _SI_TIME).replace(tzinfo=UTC)
    except ValueError:
        words = f"must be a time in UTC, like 2027-03-28T08:00:00Z, not {quoted(text)}"
        raise InvalidMessage(name, words) from None


def _write_bookmark(message: smart.OtaBookmark) -> Payload:
    root = etree.Element("CHARACTERISTIC-LIST")
    bookmark = etree.SubElement(root, "CHARACTERISTIC", TYPE="BOOKMARK")
    etree.SubElement(bookmark, "PARM", NAME="NAME", VALUE=message.name)
    etree.SubElement(bookmark, "PARM", NAME="URL", VALUE=message.url)
    return _document(_OTA, root)


def _read_bookmark(payload: Payload) -> Built:
    root = smart.check_characteristics(payload.text)
    values = {parm.get("NAME"): parm.get("VALUE") for parm in root[0]}
    is_one = len(root) == 1 and len(root[0]) == 2 and root[0].items() == [("TYPE", "BOOKMARK")]
    if not is_one or values.keys() != {"NAME", "URL"}:
        raise InvalidMessage("document", "must hold one BOOKMARK, with a NAME and a URL")
    return smart.OtaBookmark, {"name": values["NAME"], "url": values["URL"]}


TEXT = _plain(1, "Text", Sms)
UNICODE = ContentType(
    9, "Unicode", lambda m: Payload(hex=_hex(m.text.encode("utf-16-be"))), _read_unicode, True
)
PICTURE = ContentType(
    5,
    "Picture",
    lambda message: Payload(message.text, _hex(message.data)),
    lambda payload: (smart.Picture, {"text": payload.text, "data": _bytes(payload.hex)}),
    is_hex=True,
)
_PUSH = ContentType(10, "WapPush", _write_push, _read_push)
MMS_NUMBER = 13

_BY_CLASS: dict[type[Message], ContentType] = {
    smart.Ringtone: _plain(2, "Ringtone", smart.Ringtone),
    smart.OperatorLogo: ContentType(
        3,
        "OperatorLogo",
        lambda m: Payload(hex=f"{_hex(m.data)};{m.network_code}"),
        _read_logo,
        True,
    ),
    smart.CallerGroupGraphic: _binary(4, "CallerGroupGraphics", smart.CallerGroupGraphic),
    smart.Picture: PICTURE,
    smart.VCard: _plain(6, "vCard", smart.VCard),
    smart.VCalendar: _plain(7, "vCalendar", smart.VCalendar),
    smart.RawBinary: _binary(8, "RawBinaryUDH", smart.RawBinary),
    WapPush: _PUSH,
    smart.WapServiceLoad: _PUSH,
    smart.OtaBookmark: ContentType(11, "OTABookmark", _write_bookmark, _read_bookmark),
    smart.OtaSettings: ContentType(
        12,
        "OTASettings",
        lambda message: Payload(message.document),
        lambda payload: (smart.OtaSettings, {"document": payload.text}),
    ),
}
_BY_NAME = {
    name: content
    for content in (TEXT, UNICODE, *_BY_CLASS.values())
    for name in (str(content.number), content.soap.upper())
}
# A missing type means text, and so does the 0 of a number that was never set.
_BY_NAME |= {"": TEXT, "0": TEXT}
_BY_KIND = {cls.kind: content for cls, content in _BY_CLASS.items()}


def type_of(message: Message) -> ContentType:
    if isinstance(message, Sms):
        return TEXT if message.encoding == "gsm" else UNICODE
    return _BY_KIND[message.kind]


def named(name: str) -> ContentType:
    """Find a type by its number or its SOAP name."""
    try:
        return _BY_NAME[name.upper()]
    except KeyError:
        raise InvalidMessage("type", f"{quoted(name)} is not a known type of message") from None
