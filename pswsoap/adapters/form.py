"""The HTTP form interface: one message, or one event, a request."""

import html
import re
from collections.abc import Mapping
from urllib.parse import urlencode

from pswsoap.adapters import events
from pswsoap.adapters.drafts import Submission
from pswsoap.adapters.messages import KNOWN_NAMES, GatewayDraft, write_message
from pswsoap.adapters.reader import FormData, read_form
from pswsoap.adapters.reader.charset import decode, reads_back_as_latin1
from pswsoap.errors import UnreadableInput, quoted
from pswsoap.model import DeliveryReport, Event, Incoming, IncomingSms, Message, Outcome
from pswsoap.model.results import SubmitResult

_METADATA = "METADATA."
_CONTENT_TYPE = "application/x-www-form-urlencoded"
# Beside a callback that Latin-1 cannot hold exactly: the whole form once more, in UTF-8.
_EXACT = "UTF8"
_NAMES = {
    *("USER", "PW", "ENC", "ID", _EXACT),
    *KNOWN_NAMES["form"],
    *(field.form for table in events.EVENT_FIELDS.values() for field in table),
    *(field.form for field in events.POSITION_FIELDS),
}


def write_submission(username: str, password: str, message: Message | None) -> tuple[bytes, str]:
    """Return the body and its Content-Type."""
    values = write_message("form", message) if message else {}
    return _encode({"USER": username, "PW": password, **values})


def read_submission(form: FormData) -> Submission:
    fields = form.expecting(_is_known)
    if not fields:
        raise UnreadableInput("the request is empty, where a form is expected")
    if form.may_be_garbled:
        raise UnreadableInput(
            "the form mixes UTF-8 and Latin-1; write all of it in one, and name that in enc"
        )
    return Submission(
        "form", fields.word("USER"), fields.word("PW"), [GatewayDraft("form", fields)]
    )


def write_reply(result: SubmitResult, *, with_reference: bool) -> str:
    if result.outcome is not Outcome.ACCEPTED:
        return f"1\r\nFAIL\r\n{' '.join(result.detail.split())}"
    return f"0\r\nOK\r\n{result.reference}" if with_reference and result.reference else "0\r\nOK"


def read_reply(body: bytes, content_type: str = "") -> SubmitResult:
    text = decode(body[:4096], content_type)[0].strip()
    is_page = "<" in text.partition("\n")[0].partition("\r")[0]
    code, *rest = _lines(_words_of_page(text) if is_page else text) or [""]
    word = rest[0].upper() if rest else ""
    if code == "0" and word == "OK":
        reference = rest[1] if len(rest) > 1 and " " not in rest[1] else None
        return SubmitResult(Outcome.ACCEPTED, reference, "OK")
    # An error page may start with a number, so in markup or after a 5xx only FAIL is believed.
    may_be_an_error_page = is_page or re.fullmatch("5[0-9][0-9]", code)
    is_failure = word == "FAIL" or (word not in ("", "OK") and not may_be_an_error_page)
    if is_failure and re.fullmatch("-?[1-9][0-9]*", code):
        return SubmitResult(Outcome.REJECTED, detail=": ".join(rest))
    raise UnreadableInput(f"it starts with {quoted(text)}, not with a status code")


def _words_of_page(page: str) -> str:
    """Return the text of a web page. sendhttp.asp wraps the lines of its reply in HTML."""
    return html.unescape(re.sub(r"(?i)<title>[^<]*</title>|<[^<>]*>", "\n", page))


def _lines(text: str) -> list[str]:
    return [line.strip() for line in re.split("[\r\n]", text) if line.strip()]


def write_callback(event: Event, charset: str = "latin-1") -> tuple[bytes, str]:
    """Return the body and its Content-Type, which for Latin-1 names no charset, as the gateway's.

    Receivers read Latin-1 whatever the header says, and Express refuses a header that says so.
    What it lacks is written as browsers do it, like `&#128512;`.
    """
    values = {
        "ID": "1",
        **events.write_event("form", event),
        **events.write_position("form", event),
    }
    if isinstance(event, Incoming):
        values |= {_METADATA + key: value for key, value in event.metadata.items()}
    if charset == "utf-8":
        return _in_utf8(values)
    if not _fits_latin1(values):
        values[_EXACT] = urlencode({**values, "enc": "utf-8"})
    return urlencode(values, encoding="latin-1", errors="xmlcharrefreplace").encode(), _CONTENT_TYPE


def read_callback(form: FormData, original: bytes) -> Event:
    if (exact := form.fields.get(_EXACT, "")).startswith("ID=1&"):
        form = read_form(exact.encode(errors="replace"))
    fields = form.expecting(_is_known)
    reader = events.EventReader("form", original, form.repairs)
    if events.is_report(fields, "TXT"):
        return reader.read(DeliveryReport, fields)
    if "TXT" not in fields:
        raise UnreadableInput("the form has neither the TXT of a message nor the STATE of a report")
    metadata = {
        name.removeprefix(_METADATA): value
        for name, value in fields.items()
        if name.startswith(_METADATA)
    }
    return reader.read(IncomingSms, fields, fields, metadata)


def _is_known(name: str) -> bool:
    return name in _NAMES or name.startswith(_METADATA)


def _encode(values: Mapping[str, str]) -> tuple[bytes, str]:
    if not _fits_latin1(values):
        return _in_utf8(values)
    return urlencode(values, encoding="latin-1").encode(), f"{_CONTENT_TYPE}; charset=ISO-8859-1"


def _fits_latin1(values: Mapping[str, str]) -> bool:
    return reads_back_as_latin1("&".join([*values, *values.values()]))


def _in_utf8(values: Mapping[str, str]) -> tuple[bytes, str]:
    return urlencode({**values, "enc": "utf-8"}).encode(), f"{_CONTENT_TYPE}; charset=utf-8"
