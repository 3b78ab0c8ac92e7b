"""The XML interface: sessions, callbacks and the replies to both, over HTTP or TCP."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lxml import etree

from pswsoap.adapters import events
from pswsoap.adapters.drafts import Interface, Submission, check_count
from pswsoap.adapters.messages import GatewayDraft, write_message
from pswsoap.adapters.reader import Document, Element, Fields, name_of
from pswsoap.adapters.reader.charset import reads_back_as_latin1
from pswsoap.errors import LogonRefused, UnreadableInput, quoted
from pswsoap.model import (
    DeliveryReport,
    Event,
    Incoming,
    IncomingMms,
    IncomingSms,
    Message,
    Outcome,
)
from pswsoap.model.results import SubmitResult
from pswsoap.model.text import UNSENDABLE

CONTENT_TYPE = "text/xml; charset=ISO-8859-1"
BALANCE_QUERY = "qry_balance"

_SESSION_WIDE = ("AP", "SD")
_MESSAGE_ORDER = (
    *("NET", "TARIFF", "TEXT", "CLASS", "OP", "RCPREQ", "SND", "RCV", "TTL", "CPATAG"),
    *("AGELIMIT", "SHORTCODE", "REPLACE", "DELIVERYTIME", "SERVICECODE", "MMSFILE"),
)
# The gateway sends these even when they are empty, and receivers count on that.
_ALWAYS_IN_POS = ("LONGITUDE", "LATITUDE", "RADIUS", "COUNCIL", "COUNCILNUMBER", "PLACE")
_OUTCOMES = {"OK": Outcome.ACCEPTED, "FAIL": Outcome.REJECTED}


# Submissions


def write_session(
    username: str, password: str, messages: Sequence[Message], queries: Sequence[str] = ()
) -> bytes:
    """Write a submission. The messages must share session data and affiliate code.

    They are numbered from 1.
    """
    records = [write_message("xml", message) for message in messages]
    shared = [_pick(record, _SESSION_WIDE) for record in records] or [{}]
    if any(values != shared[0] for values in shared):
        raise ValueError("the messages of a session must share session_data and affiliate")
    root = _add(None, "SESSION", {"CLIENT": username, "PW": password, **shared[0]})
    if records or not queries:
        listing = _add(root, "MSGLST", {})
        for number, record in enumerate(records, 1):
            _add(listing, "MSG", {"ID": str(number), **_pick(record, _MESSAGE_ORDER)})
    _add_queries(root, "NAME", queries)
    return _serialise(root)


def read_session(
    document: Document, most: int, interface: Interface = "xml"
) -> tuple[Submission, list[str]]:
    """Return the submission, and the ID to answer each of its messages under."""
    root = _root(document, "SESSION")
    session = document.fields(root)
    session.insist_on(_SESSION_WIDE)
    records = [document.fields(item) for item in _items(root, "MSG", most)]
    for record in records:
        for name, value in _pick(session, _SESSION_WIDE).items():
            record.add(name, value)
    queries = [document.fields(item).word("NAME") for item in _items(root, "QRY", most)]
    drafts = [GatewayDraft("xml", record) for record in records]
    logon = session.word("CLIENT"), session.word("PW")
    return Submission(interface, *logon, drafts, queries), _ids(records)


def write_reply(
    ids: Sequence[str], results: Sequence[SubmitResult], answers: Sequence[str]
) -> bytes:
    root = _add(None, "SESSION", {"LOGON": "OK", "REASON": ""})
    if results:
        listing = _add(root, "MSGLST", {})
        for key, result in zip(ids, results, strict=True):
            reference = {"REF": result.reference} if result.reference else {}
            status = _status(result.outcome is Outcome.ACCEPTED)
            _add(listing, "MSG", {"ID": key, **reference, "STATUS": status, "INFO": result.detail})
    _add_queries(root, "RESULT", answers)
    return _serialise(root)


def write_refusal(reason: str) -> bytes:
    """Write a failed logon, which is the DTD's only way of refusing a whole session."""
    return _serialise(_add(None, "SESSION", {"LOGON": "FAIL", "REASON": reason}))


def read_reply(document: Document, count: int) -> list[SubmitResult]:
    """Return a result for each of `count` messages. Raises `LogonRefused`."""
    results = [document.fields(item) for item in _items(_logged_on(document), "MSG")]
    return [_read_result(result) for result in _match(results, count)]


def read_answers(document: Document) -> list[str]:
    """Return each query's result as the gateway worded it, since its shape is not documented."""
    queries = _items(_logged_on(document), "QRY")
    return [" ".join("".join(query.itertext()).split()) for query in queries]


def tells_of_taking(document: Document) -> bool:
    """Whether a reply says that any message was accepted."""
    results = (_read_result(document.fields(item)) for item in _items(document.root, "MSG"))
    return any(result.outcome is Outcome.ACCEPTED for result in results)


def _logged_on(document: Document) -> Element:
    root = _root(document, "SESSION")
    session = document.fields(root)
    logon = session.word("LOGON").upper()
    if logon == "FAIL":
        if tells_of_taking(document):
            raise UnreadableInput("the reply has a LOGON of FAIL, and yet a STATUS of OK")
        raise LogonRefused(session.word("REASON"))
    if logon != "OK":
        raise UnreadableInput("the reply has no LOGON of OK or FAIL")
    return root


def _read_result(result: Fields | None) -> SubmitResult:
    outcome = None if result is None else _OUTCOMES.get(result.word("STATUS").upper())
    if result is None or outcome is None:
        return SubmitResult(Outcome.UNKNOWN, detail="the reply does not account for this message")
    reference = result.word("REF") if outcome is Outcome.ACCEPTED else None
    return SubmitResult(outcome, reference or None, result.word("INFO"))


def _match(results: list[Fields], count: int) -> list[Fields | None]:
    """Return each message's result, found by its ID.

    The gateway promises no order, so position counts only when no ID came back and none is missing.
    """
    ids = [result.word("ID") for result in results]
    if not any(ids) and len(results) == count:
        return list(results)
    ours = [str(number) for number in range(1, count + 1)]
    if not {*ids} <= {*ours, ""}:  # it numbers them in its own way, so a match would be chance
        return [None] * count
    times = Counter(ids)
    by_id = {key: result for key, result in zip(ids, results, strict=True) if times[key] == 1}
    return [by_id.get(key) for key in ours]


# Callbacks


@dataclass(frozen=True)
class Callback:
    """One MSG of a callback. The others are still read when one cannot be."""

    id: str
    event: Event | UnreadableInput


def write_callback(event: Event) -> bytes:
    root = _add(None, "MSGLST", {})
    message = _add(root, "MSG", {"ID": "1", **events.write_event("xml", event)})
    if isinstance(event, Incoming):
        _add_position(message, event)
    if isinstance(event, Incoming) and event.metadata:
        metadata = _add(message, "METADATA", {})
        for key, value in event.metadata.items():
            etree.SubElement(metadata, "DATA", KEY=key, VALUE=value)
    kind = "report" if isinstance(event, DeliveryReport) else "receive"
    return _serialise(root, f'<!DOCTYPE MSGLST SYSTEM "pswincom_{kind}_request.dtd">\n')


def _add_position(message: Element, event: Incoming) -> None:
    known = events.write_position("xml", event)
    if not (known or event.position_status or event.position_info):
        return
    outcome = {"STATUS": event.position_status or "OK", "INFO": event.position_info or ""}
    position = _add(message, "POSITION", outcome)
    if known:
        names = [field.xml or "" for field in events.POSITION_FIELDS]
        _add(position, "POS", _pick(dict.fromkeys(_ALWAYS_IN_POS, "") | known, names))


def read_callbacks(document: Document, original: bytes, most: int) -> list[Callback]:
    items = _items(_root(document, "MSGLST"), "MSG", most)
    if not items:
        raise UnreadableInput("the MSGLST holds no MSG")
    reader = events.EventReader("xml", original, document.repairs)
    records = [document.fields(item) for item in items]
    return [
        Callback(key, _event(document, reader, record))
        for key, record in zip(_ids(records), records, strict=True)
    ]


def write_acknowledgement(statuses: Sequence[tuple[str, bool]]) -> bytes:
    root = _add(None, "MSGLST", {})
    for key, taken in statuses:
        _add(root, "MSG", {"ID": key, "STATUS": _status(taken)})
    return _serialise(root)


def is_acknowledged(document: Document) -> bool:
    if name_of(document.root) == "SESSION":  # as one receiver answers, and the gateway accepts
        return document.fields(document.root).word("STATUS").upper() == "OK"
    results = [document.fields(item) for item in _items(_root(document, "MSGLST"), "MSG")]
    return bool(results) and all(result.word("STATUS").upper() == "OK" for result in results)


def _event(
    document: Document, reader: events.EventReader, record: Fields
) -> Event | UnreadableInput:
    try:
        if events.is_report(record, "TEXT"):
            return reader.read(DeliveryReport, record)
        metadata = {
            document.attribute(data, "KEY").strip(): document.attribute(data, "VALUE")
            for data in document.children(record.nested.get("METADATA"), "DATA")
        }
        cls = IncomingMms if record.word("MMSFILE") else IncomingSms
        return reader.read(cls, record, _position(document, record), metadata)
    except UnreadableInput as error:
        return error


def _position(document: Document, record: Fields) -> Fields:
    """Return the values of POSITION and of each POS in it, as one record."""
    position = record.nested.get("POSITION")
    merged = Fields()
    for element in [position, *document.children(position, "POS")]:
        fields = document.fields(element)
        merged.flaws |= fields.flaws
        for name, value in fields.items():
            merged.add(name, value)
    return merged


# Elements


def _root(document: Document, name: str) -> Element:
    if name_of(document.root) != name:
        raise UnreadableInput(f"the root is {quoted(name_of(document.root))}, not {name}")
    return document.root


def _items(root: Element, name: str, most: int | None = None) -> list[Element]:
    """Return every MSG or QRY, also one outside its list or in a second list."""
    items = [node for node in root.iter() if name_of(node) == name]
    if most is not None:
        check_count(len(items), most)
    return items


def _ids(records: list[Fields]) -> list[str]:
    return [record.get("ID", "").strip() or str(number) for number, record in enumerate(records, 1)]


def _status(good: bool) -> str:
    return "OK" if good else "FAIL"


def _pick(record: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    return {name: record[name] for name in names if name in record}


def _add(parent: Element | None, name: str, leaves: Mapping[str, str]) -> Element:
    element = etree.Element(name) if parent is None else etree.SubElement(parent, name)
    for leaf, text in leaves.items():
        # Messages cannot hold such characters, but an echoed ID or a reason can.
        etree.SubElement(element, leaf).text = UNSENDABLE.sub("?", text)
    return element


def _add_queries(root: Element, leaf: str, values: Sequence[str]) -> None:
    if values:
        listing = _add(root, "QRYLST", {})
        for value in values:
            _add(listing, "QRY", {leaf: value})


def _serialise(root: Element, doctype: str = "") -> bytes:
    """Write XML in Latin-1, which is all that TCP takes, with references for anything doubtful."""
    written = etree.tostring(root, encoding="unicode")
    text = written.encode("latin-1", "xmlcharrefreplace").decode("latin-1")
    data = text.encode("latin-1" if reads_back_as_latin1(text) else "ascii", "xmlcharrefreplace")
    return f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{doctype}'.encode() + data
