"""Outgoing messages: the fields that all share, and the three kinds that SOAP has types for."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field
from datetime import datetime
from os import PathLike
from typing import Any, ClassVar, Self, TypeVar

from pswsoap.errors import InvalidMessage
from pswsoap.model import archive, checks, numbers
from pswsoap.model.archive import Part
from pswsoap.model.text import Encoding, check_characters, check_length, is_gsm, measure
from pswsoap.model.times import instant_of

M = TypeVar("M", bound="Message")

WAP_ACTIONS = ("signal-none", "signal-low", "signal-medium", "signal-high", "delete")


@dataclass(frozen=True)
class Message:
    """What every outgoing message has. Building one checks it and raises `InvalidMessage`."""

    kind: ClassVar[str]

    to: str
    _: KW_ONLY
    sender: str | None = None
    receipt: bool = True
    """Ask for a delivery report."""
    ttl: int = 0
    """Minutes until the message is no longer worth delivering. 0 leaves it to the gateway."""
    deliver_at: datetime | None = None
    flash: bool = False
    replace: int | None = None
    """Replace the handset's last message with the same sender ID and value, 1 to 7."""
    tariff: int = 0
    """What the recipient is charged, in øre."""
    service_code: str | None = None
    """Makes the charge one for goods and services."""
    cpa_tag: str | None = None
    age_limit: int = 0
    short_code: str | None = None
    network: str | None = None
    session_data: str | None = None
    affiliate: str | None = None
    region: InitVar[str | None] = None
    """The country whose national numbers `to` may be, such as "NO"."""

    def __post_init__(self, region: str | None) -> None:
        values = self.__dict__
        values["to"] = numbers.receiver(self.to, region)
        for name, default, check in _OPTIONS:
            if (value := values[name]) is not default:
                values[name] = default if value is None else check(name, value)
        if self.service_code and self.tariff > checks.MOST_GOODS_TARIFF:
            raise InvalidMessage("tariff", "goods and services cost at most 50000 øre (NOK 500)")
        values.update(self._checked_content())

    def _checked_content(self) -> dict[str, Any]:
        """Check the fields of this kind, and return those whose form changes."""
        raise TypeError("Message is only a base: build an Sms, an Mms, a WapPush or another kind")

    @property
    def service_name(self) -> str | None:
        """What `service_code` charges for, if it is one of the known codes."""
        return checks.SERVICE_CODES.get(self.service_code or "")

    @property
    def summary(self) -> str:
        """The content in words, for lists and searches."""
        return f"({self.kind.replace('_', ' ')})"


_OPTIONS = [
    (option.name, option.default, checks.OPTIONS[option.name])
    for option in dataclasses.fields(Message)
    if option.kw_only
]
OPTION_DEFAULTS: dict[str, Any] = {name: default for name, default, _ in _OPTIONS}


def unchecked(cls: type[M], fields: dict[str, Any]) -> M:
    """Build a message from all its fields, which are known to be valid. It keeps the dict."""
    message = object.__new__(cls)
    object.__setattr__(message, "__dict__", fields)
    return message


def with_options(message: M, **options: Any) -> M:
    """Like `dataclasses.replace`, for values known to be valid: nothing is checked again."""
    return unchecked(type(message), message.__dict__ | options)


@dataclass(frozen=True)
class Sms(Message):
    """Text. It goes as GSM-7 when that is safe, and otherwise as UCS-2."""

    kind = "sms"

    text: str
    _: KW_ONLY
    # These two choose how the text travels, not what it says, so equality ignores them.
    unicode: bool = field(default=False, compare=False)
    """Go as UCS-2 even if GSM-7 would do."""
    gsm_extension: bool = field(default=False, compare=False)
    """Trust the gateway with € [ ] { } \\ ^ ~ | as GSM-7."""

    def _checked_content(self) -> dict[str, Any]:
        checks.required("text", self.text)
        checks.flag("unicode", self.unicode)
        checks.flag("gsm_extension", self.gsm_extension)
        check_length(self.text, unicode=self.unicode, extension=self.gsm_extension)
        return {}

    @property
    def encoding(self) -> Encoding:
        """Whether the text goes as GSM-7 ("gsm") or as UCS-2 ("unicode")."""
        return "gsm" if not self.unicode and is_gsm(self.text, self.gsm_extension) else "unicode"

    @property
    def parts(self) -> int:
        """An estimate of how many segments the text is split into."""
        return measure(self.text, unicode=self.unicode, extension=self.gsm_extension).parts

    @property
    def summary(self) -> str:
        return self.text


def with_text(sms: Sms, receiver: str, text: str) -> Sms:
    """Copy an SMS with another text, to a receiver that `numbers.receiver` has returned.

    Only the text is checked, so this is fast for many messages that share their options.
    """
    copy = with_options(sms, to=receiver, text=text)
    copy._checked_content()
    return copy


def parts_of(message: Message, part_size: int) -> int:
    """Count the SMS that a text takes, at this size of a joined part. Other kinds count as one."""
    if not isinstance(message, Sms):
        return 1
    unicode, extension = message.unicode, message.gsm_extension
    return measure(message.text, unicode=unicode, extension=extension, part_size=part_size).parts


@dataclass(frozen=True)
class WapPush(Message):
    """A link that the handset offers to open: a WAP service indication."""

    kind = "wap_push"

    url: str
    description: str = ""
    _: KW_ONLY
    action: str = "signal-medium"
    id: str | None = None
    """A later push with the same id replaces this one on the handset, or deletes it."""
    created: datetime | None = None
    """Of two pushes with one id, the handset keeps the one that was created last."""
    expires: datetime | None = None
    """When the handset deletes it."""

    def _checked_content(self) -> dict[str, Any]:
        checks.one_of("action", self.action, WAP_ACTIONS)
        description = checks.optional("description", self.description, 1_000)
        created, expires = _second("created", self.created), _second("expires", self.expires)
        if created and expires and expires < created:
            raise InvalidMessage("expires", "must not be before `created`")
        return {
            "url": checks.url("url", self.url),
            "description": description.strip(),
            "id": checks.optional("id", self.id, 255).strip() or None,
            "created": created,
            "expires": expires,
        }

    @property
    def summary(self) -> str:
        return f"{self.description} {self.url}".strip()


def _second(name: str, when: object) -> datetime | None:
    return None if when is None else instant_of(name, when).replace(microsecond=0)


@dataclass(frozen=True)
class Mms(Message):
    """A multimedia message. `data` is its ZIP archive; `from_files` builds one."""

    kind = "mms"

    data: bytes = field(repr=False)
    subject: str = ""

    @classmethod
    def from_files(
        cls,
        to: str,
        files: Iterable[Part | str | PathLike[str]],
        *,
        text: str | None = None,
        slide_seconds: float | Sequence[float] | None = None,
        **options: Any,
    ) -> Self:
        """Pack paths, or `Part`s of bytes, with `text` as one more part.

        `slide_seconds` is how long every slide is shown, or a list with a time for each.
        """
        if isinstance(files, Part | str | bytes | PathLike):
            files = [files]
        words = None if text is None else check_characters("text", text)
        return cls(to, archive.pack(archive.gather(files, words), slide_seconds), **options)

    def _checked_content(self) -> dict[str, Any]:
        subject = checks.optional("subject", self.subject, 1_000)
        data = checks.binary("data", self.data, 2 * archive.MOST_CONTENT)
        archive.check_outgoing(data)
        return {"data": data, "subject": subject}

    @property
    def parts(self) -> tuple[Part, ...]:
        """The files in the archive."""
        return archive.unpack(self.data)

    @property
    def summary(self) -> str:
        return self.subject or super().summary
