"""Hypothesis strategies for valid messages, verdicts and events."""

import string
from datetime import UTC, datetime, timedelta

from hypothesis import strategies as st

from pswsoap import model
from pswsoap.model import Address, Mms, Outcome, Part, Position
from pswsoap.model.results import SubmitResult
from pswsoap.model.text import GSM_SAFE

_NOT_IN_XML = "".join(map(chr, {*range(32)} - {9, 10, 13})) + "\ufffe\uffff"
_CHARACTERS = st.characters(exclude_categories=["Cs"], exclude_characters=_NOT_IN_XML)
_LATIN_1 = st.characters(max_codepoint=0xFF, exclude_characters=_NOT_IN_XML)
# What some layer might take for markup, an escape, a line end, or a sign of another charset.
_TRAPS = st.sampled_from(
    [
        *("<", ">", "&", "&amp;", "&#13;", "]]>", "<![CDATA[", "<!--", "</MSGLST>", "</SESSION>"),
        *('"', "'", "%", "%41", "%u0041", "+", "=", ";", "\\", "cid:a", "&enc=utf-8"),
        *(" ", "\t", "\r", "\n", "\r\n", "\x85", "\xa0", "\x80", "Å£", "Ã¥", "Ã¦ø", "blåbær"),
    ]
)


def _joined(pieces, least, most):
    return st.lists(pieces, min_size=least, max_size=most).map("".join)


def texts(least=0):
    """At most 200 characters that XML can hold."""
    return st.one_of(
        st.text(GSM_SAFE, min_size=least, max_size=200),
        st.text(_CHARACTERS, min_size=least, max_size=60),
        _joined(_TRAPS | st.sampled_from("a€😀\u2028\ufeff\ufffd"), least, 12),
    )


def _digits(least, most=None):
    return st.text(string.digits, min_size=least, max_size=most or least)


_words = texts(1).map(str.strip).filter(bool)
_labels = texts(1).filter(str.strip)
_latin = _joined(_LATIN_1 | _TRAPS, 1, 20)
_urls = _words.map(lambda tail: "https://example.com/" + "".join(tail.split()))
_bitmaps = st.binary(min_size=1, max_size=260)

numbers = st.tuples(st.sampled_from(["479", "452", "4670", "44770"]), _digits(7)).map("".join)
_NAME = string.ascii_letters + string.digits + "!\"#%&'()*+ -./?><;"
# In the past, so that the examples are the same every day; and by day, when no hour repeats.
_times = st.builds(
    lambda days, minutes: datetime(2020, 1, 1, 3, tzinfo=UTC) + timedelta(days, minutes=minutes),
    st.integers(0, 1500),
    st.integers(0, 20 * 60),
)

OPTIONS = {
    "sender": _digits(1, 15) | st.text(_NAME, min_size=1, max_size=11).filter(str.strip),
    "receipt": st.booleans(),
    "ttl": st.integers(1, 2**31 - 1),
    "deliver_at": _times,
    "flash": st.just(True),
    "replace": st.integers(1, 7),
    "tariff": st.integers(1, 50_000),
    "service_code": _digits(5),
    "cpa_tag": _labels,
    "age_limit": st.integers(1, 150),
    "short_code": _digits(1, 15),
    "network": st.text(string.ascii_letters + string.punctuation, min_size=1, max_size=50),
    "session_data": _labels,
    "affiliate": st.sampled_from(["ACME", "Blåbær&Co,1", "ACME,1,4,2027", "Ж,0"]),
}

parts = st.lists(
    st.builds(
        lambda stem, suffix, data: Part(f"part{stem}.{suffix}", data),
        _digits(1, 4),
        st.sampled_from(["jpg", "png", "txt", "amr", "3gp", "bin"]),
        st.binary(max_size=200),
    ),
    min_size=1,
    max_size=4,
    unique_by=lambda part: part.name,
)


def _card(name):
    return _latin.map(lambda line: f"BEGIN:{name}\r\nNOTE:{line}\r\nEND:{name}\r\n")


def _settings(values):
    quoted = ("".join(f"&#{ord(letter)};" for letter in value) for value in values)
    parms = "\r\n".join(f'<PARM NAME="Blåbær Ж" VALUE="{value}"/>' for value in quoted)
    characteristic = f'<CHARACTERISTIC TYPE="ADDRESS">{parms}</CHARACTERISTIC>'
    return f"<CHARACTERISTIC-LIST>{characteristic}</CHARACTERISTIC-LIST>"


_CONTENT = {
    model.Sms: {"text": texts(1), "unicode": st.booleans(), "gsm_extension": st.booleans()},
    Mms: {"files": parts, "subject": texts()},
    model.WapPush: {"url": _urls, "description": texts()},
    model.WapServiceLoad: {
        "url": _urls,
        "action": st.sampled_from(["execute-low", "execute-high", "cache"]),
    },
    model.VCard: {"text": _card("VCARD")},
    model.VCalendar: {"text": _card("VCALENDAR")},
    model.Ringtone: {"text": _latin.map(lambda name: name.replace(":", "") + ":d=4,o=5:8g#,a")},
    model.OperatorLogo: {"data": _bitmaps, "network_code": _digits(5)},
    model.CallerGroupGraphic: {"data": _bitmaps},
    model.Picture: {"data": _bitmaps, "text": st.text(GSM_SAFE, max_size=120)},
    model.RawBinary: {"data": st.binary(max_size=136).map(b"\x03\x70\x01\x00".__add__)},
    model.OtaBookmark: {"name": texts(1), "url": _urls},
    model.OtaSettings: {"document": st.lists(texts(), max_size=3).map(_settings)},
}
_BY_KIND = {cls.kind: cls for cls in _CONTENT}


def messages(kind=None, without=(), **content):
    """Messages of one kind, or of any, in which no option of `without` is set."""
    if kind is None:
        return st.one_of([messages(each, without) for each in _BY_KIND])
    cls = _BY_KIND[kind]
    values = st.fixed_dictionaries(
        {"to": numbers, **_CONTENT[cls], **content},
        optional={name: OPTIONS[name] for name in OPTIONS if name not in {*without, *content}},
    )
    return values.map(lambda values: (Mms.from_files if cls is Mms else cls)(**values))


references = st.uuids().map(str) | st.uuids().map(lambda key: str(key).upper()) | _digits(1, 20)
verdicts = st.one_of(
    st.builds(SubmitResult, st.just(Outcome.ACCEPTED), st.none() | references, st.just("OK")),
    st.builds(SubmitResult, st.just(Outcome.REJECTED), st.none(), texts().map(str.strip)),
)

_INCOMING = {
    "sender": numbers,
    "receiver": _digits(4, 14),
    "network": st.none() | _words,
    "address": st.none() | _words.map(Address.parse),
    "position": st.none()
    | st.dictionaries(st.sampled_from([*vars(Position())]), _words, min_size=1).map(
        lambda values: Position(**values)
    ),
    "metadata": st.dictionaries(
        st.sampled_from(["REFERENCE", "TIMESTAMP", "IN_REPLY_TO", "A B&C"]), texts()
    ),
}
EVENTS = {
    "sms": st.builds(model.IncomingSms, text=texts(), **_INCOMING),
    "mms": st.builds(model.IncomingMms, subject=texts(), data=_bitmaps, **_INCOMING),
    "report": st.builds(
        model.DeliveryReport,
        receiver=numbers,
        reference=st.just("") | references,
        state=st.sampled_from(["DELIVRD", "Retrieved", "BARRED", ""]) | _words,
        delivery_time=st.sampled_from([None, "2027.01.05 09:30:00"]) | _words,
    ),
}
events = st.one_of(*EVENTS.values())
