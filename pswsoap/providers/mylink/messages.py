"""Writing MyLINK's request, and reading its reply. There is no I/O."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pswsoap.adapters.reader.json_text import read_json
from pswsoap.errors import UnreadableInput
from pswsoap.model import Message, Outcome, Sms
from pswsoap.model.results import SubmitResult
from pswsoap.model.text import is_gsm

_MINUTE = 60_000  # milliseconds
# Reports go where LINK's portal says, and are retried for as long as MyLINK allows.
_REPORTS = {"mode": "Profile", "ttl": 8 * 60 * _MINUTE}
_NO_REPORTS = {"mode": "None"}


def write_request(messages: Sequence[Message], references: Sequence[str]) -> bytes:
    items = [_item(*each) for each in zip(messages, references, strict=True)]
    return json.dumps(items, ensure_ascii=False, separators=(",", ":")).encode()


def _item(message: Message, reference: str) -> dict[str, Any]:
    assert isinstance(message, Sms)
    options = {"sms.sender": message.sender, "sms.encoding": _encoding(message)}
    item = {
        "recipient": f"+{message.to}",
        "content": {"text": message.text, "options": options},
        "referenceId": reference,
        "callback": _REPORTS if message.receipt else _NO_REPORTS,
    }
    return item | {"expiration": {"relative": message.ttl * _MINUTE}} if message.ttl else item


def _encoding(sms: Sms) -> str:
    """Name the encoding that the segments were counted in.

    What `GSM` does to € [ ] { } and the like is not known, so there MyLINK chooses.
    """
    if sms.encoding == "unicode":
        return "UCS2"
    return "GSM" if is_gsm(sms.text) else "AutoDetect"


class Answer:
    """The body of a reply, whatever its status. It is empty unless the body is a JSON object."""

    def __init__(self, body: bytes, content_type: str) -> None:
        self._members: dict[str, Any] = {}
        with suppress(UnreadableInput):
            value, _ = read_json(body, content_type)
            self._members = value if isinstance(value, dict) else {}

    def __bool__(self) -> bool:
        return bool(self._members)

    @property
    def reason(self) -> str:
        """What an error says. Each status has its own members for that."""
        parts = [self._members.get(name) for name in ("message", "description", "title")]
        code = self._members.get("code")
        return " ".join(str(part) for part in (*parts, code and f"(code {code})") if part)

    @property
    def lists_messages(self) -> bool:
        return bool(self._members.get("messages"))

    def results(self, references: Sequence[str]) -> list[SubmitResult]:
        """Match by `referenceId`, since the order is not promised.

        A message that is not listed with an id may have been taken all the same.
        """
        listed = self._members.get("messages")
        ids = {
            str(each.get("referenceId")): each["messageId"]
            for each in (listed if isinstance(listed, list) else ())
            if isinstance(each, dict) and each.get("messageId") and type(each["messageId"]) is str
        }
        unlisted = SubmitResult(Outcome.UNKNOWN, detail="the reply gives no id for this message")
        return [
            SubmitResult(Outcome.ACCEPTED, ids[each], "OK") if each in ids else unlisted
            for each in references
        ]
