"""The keys that `[rules]` sets for all partners, and that a partner's own section can override."""

from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field

from pswsoap.errors import InvalidMessage
from pswsoap.model import Sms
from pswsoap.model.opening_hours import OpeningHours
from pswsoap.model.stop_words import STOP_WORDS, check_stop_word
from pswsoap.settings.gateway import Region
from pswsoap.settings.loading import Section
from pswsoap.settings.policy import DEFAULT_ACCOUNT

_LONGEST_TTL = 7 * 24 * 60


def _off_if_false(value: Any) -> Any:
    """Read `false` as None. TOML has no null to turn off for one partner what is set for all."""
    if value is True:
        raise ValueError("give a value, or false to turn it off")
    return None if value is False or value == "false" else value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("must be a time zone such as Europe/Oslo") from None
    return name


def _hours(text: str) -> str:
    OpeningHours.parse(text)
    return text


def _sendable(text: str) -> str:
    try:
        Sms("+4790000001", text)
    except InvalidMessage as error:
        raise ValueError(error.rule) from None
    return text


CanBeOff = BeforeValidator(_off_if_false)
_Amount = Annotated[Annotated[int, Field(ge=0)] | None, CanBeOff]
_Minutes = Annotated[Annotated[int, Field(ge=1, le=_LONGEST_TTL)] | None, CanBeOff]
_StopWord = Annotated[str, AfterValidator(check_stop_word)]


class PerReceiverSettings(Section):
    messages: int = Field(ge=1)
    minutes: float = Field(gt=0)


class RuleSettings(Section):
    accounts: tuple[str, ...] = Field(default=(DEFAULT_ACCOUNT,), min_length=1)
    """In the order that they are tried."""
    countries: Annotated[Annotated[tuple[Region, ...], Field(min_length=1)] | None, CanBeOff] = None
    mobile_only: bool = False
    daily_parts: _Amount = None
    daily_tariff: _Amount = None
    per_receiver: Annotated[PerReceiverSettings | None, CanBeOff] = None
    hours: Annotated[Annotated[str, AfterValidator(_hours)] | None, CanBeOff] = None
    time_zone: Annotated[str, AfterValidator(_zone)] = "Europe/Oslo"
    """Of `hours`, and of the day that the daily caps count."""
    ttl: _Minutes = None
    urgent: bool = False
    urgent_ttl: _Minutes = None
    hides_text: bool = Field(default=False, alias="secret_text")
    stop_words: tuple[_StopWord, ...] = Field(default=STOP_WORDS, min_length=1)
    stop_reply: Annotated[Annotated[str, AfterValidator(_sendable)] | None, CanBeOff] = None

    def under(self, defaults: "RuleSettings") -> Self:
        """Return a copy that takes from `defaults` whatever these settings do not set."""
        missing = defaults.model_fields_set - self.model_fields_set
        return self.model_copy(update={key: getattr(defaults, key) for key in missing})
