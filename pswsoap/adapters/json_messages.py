"""Reading messages that are submitted as JSON. It is our own format, so nothing is repaired."""

import json
from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pswsoap.adapters import client_references
from pswsoap.adapters.drafts import Draft, Submission, check_count
from pswsoap.adapters.reader import charset
from pswsoap.errors import InvalidMessage, LimitExceeded, UnreadableInput, quoted
from pswsoap.limits import JSON_MARKS_A_MESSAGE
from pswsoap.model import Message, Sms
from pswsoap.model.priority import Priority
from pswsoap.model.times import MOST_SERVICE_DELAY, instant_of

_OUR_NAMES = {"to": "receiver", "deliver_at": "send_at", "receipt": "report"}
_RULES = {
    "missing": "is required",
    "string_type": "must be a string, in quotes",
    "string_unicode": "has half of a character (a lone surrogate)",
    "int_type": "must be a whole number, with no quotes and no decimal point",
    "bool_type": "must be true or false, with no quotes",
}


def _read_time(text: object) -> datetime:
    try:
        when = datetime.fromisoformat(text.upper()) if isinstance(text, str) else None
    except ValueError:
        when = None
    if when is None or when.tzinfo is None:
        raise ValueError("must be a time with an offset, such as 2027-03-29T08:00:00+02:00")
    return instant_of("send_at", when)


class NewMessage(BaseModel):
    """An SMS to send. An optional field that is null is taken as absent."""

    model_config = ConfigDict(strict=True, extra="forbid")

    receiver: str = Field(
        description="The recipient, in E.164: with the country code", examples=["4790000001"]
    )
    text: str = Field(examples=["Hei!"])
    sender: str | None = Field(default=None, description="The sender ID")
    client_reference: Annotated[str, AfterValidator(client_references.checked)] | None = Field(
        default=None,
        description=f"Your own id for it, of at most {client_references.LONGEST} characters",
    )
    send_at: Annotated[datetime, BeforeValidator(_read_time)] | None = Field(
        default=None, description=f"With an offset, at most {MOST_SERVICE_DELAY.days} days ahead"
    )
    ttl: int | None = Field(default=None, description="Minutes for which it is worth delivering")
    urgent: bool | None = Field(default=None, description="Send it first, even in quiet hours")
    report: bool | None = Field(default=None, description="Ask for its delivery report")
    flash: bool | None = Field(default=None, description="Show it on the screen at once")
    tariff: int | None = Field(default=None, description="What the recipient is charged, in øre")


_FIELDS = NewMessage.model_fields.keys()
_Object = tuple[tuple[str, object], ...]
"""A JSON object as it was written. A dict would hide a repeated key."""


class JsonDraft(Draft):
    """One value of a request's array, or its only object."""

    def __init__(self, value: object) -> None:
        self._pairs: _Object | None = value if isinstance(value, tuple) else None

    @cached_property
    def _given(self) -> NewMessage | InvalidMessage:
        return _validated(self._pairs)

    @property
    def receiver(self) -> str:
        return next((v for k, v in self._pairs or () if k == "receiver" and isinstance(v, str)), "")

    @property
    def client_reference(self) -> str | None:
        return None if isinstance(self._given, InvalidMessage) else self._given.client_reference

    @property
    def priority(self) -> Priority | None:
        if isinstance(self._given, InvalidMessage) or self._given.urgent is None:
            return None
        return Priority.URGENT if self._given.urgent else Priority.NORMAL

    def read(self) -> tuple[type[Message], dict[str, Any]]:
        if isinstance(given := self._given, InvalidMessage):
            raise InvalidMessage(given.field, given.rule)
        return Sms, {
            "to": given.receiver,
            "text": given.text,
            "sender": given.sender,
            "deliver_at": given.send_at,
            "ttl": given.ttl or 0,
            "receipt": bool(given.report),
            "flash": bool(given.flash),
            "tariff": given.tariff or 0,
        }

    def as_sent(self) -> Iterable[tuple[str, str]]:
        pairs = self._pairs or ()
        return [(name, "…" if isinstance(v, list | tuple) else json.dumps(v)) for name, v in pairs]

    def build(self, **options: Any) -> Message:
        try:
            return super().build(**options)
        except InvalidMessage as error:
            raise InvalidMessage(_OUR_NAMES.get(error.field, error.field), error.rule) from None


def _validated(pairs: _Object | None) -> NewMessage | InvalidMessage:
    """Return a message's fields, or the first thing that is wrong with their names or types."""
    if pairs is None:
        return InvalidMessage("message", "must be an object with a receiver and a text")
    values = {}
    for name, value in pairs:
        if name not in _FIELDS:
            return InvalidMessage(quoted(name), f"is not one of the fields: {', '.join(_FIELDS)}")
        if name in values:
            return InvalidMessage(name, "is given twice")
        values[name] = value
    try:
        return NewMessage.model_validate(values)
    except ValidationError as error:
        flaw = error.errors()[0]
    name, cause = str(flaw["loc"][0]), flaw.get("ctx", {}).get("error", flaw["msg"])
    words = _RULES.get(flaw["type"], str(cause))
    return InvalidMessage(name, words.removeprefix(f"{name}: "))


def read_submission(body: bytes, content_type: str, most: int) -> tuple[Submission, bool]:
    """Read one message, or an array of at most `most`. Return also whether it is an array."""
    value = _parse(_decode(body, content_type), most)
    values = value if isinstance(value, list) else [value]
    if not values or not isinstance(value, list | tuple):
        raise UnreadableInput("the body must be one message, or an array of one or more")
    check_count(len(values), most)
    return Submission("json", "", "", [*map(JsonDraft, values)], wants_fields=True), values is value


def _decode(body: bytes, content_type: str) -> str:
    label = charset.header_label(content_type) or "UTF-8"
    text, repair = charset.decode(body, f"charset={label}")
    if repair:
        raise UnreadableInput(f"the body is not {quoted(label)}; send UTF-8, and name no other")
    return text


def _parse(text: str, most: int) -> object:
    if _has_more_marks(text, most * JSON_MARKS_A_MESSAGE):
        raise LimitExceeded(f"the body is too large for {most} messages; send fewer at a time")
    try:
        return json.loads(text, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise UnreadableInput(f"the body is not JSON: {error}") from None
    except RecursionError:
        raise UnreadableInput("the body is nested too deeply") from None
    except ValueError:
        raise UnreadableInput("the body has a number with too many digits") from None


def _has_more_marks(text: str, most: int) -> bool:
    """Whether the text has too many strings, and commas and opening brackets outside them.

    Parsing would make an object for each, which costs far more than counting them.
    """
    if len(text) <= most:
        return False
    pieces = text.replace("\\\\", "").replace('\\"', "").split('"', 2 * most + 2)
    outside = "".join(pieces[::2])
    return len(pieces) // 2 + sum(map(outside.count, "[{,")) > most
