"""The settings of one partner: `[partners.NAME]`, with its `deliver` table."""

import itertools
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, SecretStr, model_validator

from pswsoap.model import numbers
from pswsoap.settings import absence, passwords
from pswsoap.settings.destinations import Destination
from pswsoap.settings.gateway import ACKNOWLEDGE_SECONDS, Sender
from pswsoap.settings.loading import WithPassword, checked_by, fetch_secret
from pswsoap.settings.number_ranges import NumberRange
from pswsoap.settings.rules import RuleSettings

_POLLING_KEYS = {"protocol", "retry_hours", "timeout"}

RangeText = Annotated[str, checked_by(NumberRange.parse)]


class Delivery(Destination):
    """How a partner gets its events: by a push, or with the protocol "poll" by fetching them."""

    retry_hours: float = Field(default=24, ge=0)
    workers: int | None = Field(default=None, ge=1, le=512)
    """A ceiling on the pushes at once. Below it, the forwarder finds what the partner bears."""
    report_url: str | None = None
    """Takes the reports, which then go neither to `url` nor to `backup_url`."""

    @property
    def urls(self) -> tuple[str, ...]:
        return super().urls if self.report_url is None else (*super().urls, self.report_url)

    @model_validator(mode="before")
    @classmethod
    def _check_polling(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and given.get("protocol") == "poll"):
            return given
        if idle := sorted(given.keys() - _POLLING_KEYS):
            raise ValueError(f"nothing is pushed to a partner that polls: remove {', '.join(idle)}")
        return {"url": "", "timeout": ACKNOWLEDGE_SECONDS, **given}

    @model_validator(mode="after")
    def _check_time_to_fetch(self) -> Self:
        if self.is_polled and not self.retry_hours:
            raise ValueError("retry_hours must be more than 0, or no event would wait for a poll")
        return self


class PartnerSettings(WithPassword, RuleSettings):
    """One `[partners.NAME]` section."""

    password_hash: SecretStr | None = None
    old_password: SecretStr | None = None
    """Accepted too, until the partner has the new one."""
    old_password_file: Path | None = None
    old_password_env: str | None = None
    old_password_hash: SecretStr | None = None
    token: SecretStr | None = None
    """Sent as `Authorization: Bearer`. It names the partner, so no two may share one."""
    token_file: Path | None = None
    token_env: str | None = None
    old_token: SecretStr | None = None
    old_token_file: Path | None = None
    old_token_env: str | None = None
    certificates: tuple[Path, ...] = ()
    sender: Sender | None = None
    senders: tuple[Sender, ...] | None = None
    rate: PositiveFloat | None = None
    max_tariff: int = Field(default=0, ge=0)
    resend_unknown: bool = False
    message_id_is_key: bool = False
    session_data_is_reference: bool = False
    repeat_minutes: float = Field(default=0, ge=0, le=7 * 24 * 60)
    opt_out: bool = False
    receives: tuple[RangeText, ...] = ()
    reply_numbers: RangeText | None = None
    reply_hours: float = Field(default=72, ge=0)
    reports: Literal["requested", "always"] = "requested"
    deliver: Delivery | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        passwords.require_one_way(self.password, self.password_hash)
        fetch_secret(self, "old_password")
        passwords.require_one_way(self.old_password, self.old_password_hash, "old_password")
        for key in ("token", "old_token"):
            fetch_secret(self, key)
        if not all(re.fullmatch("[!-~]+", each) for each in self.tokens):
            raise ValueError("a token may hold ASCII letters, digits and punctuation, and no space")
        if self.reply_range and (self.reply_range.keyword or len(self.reply_range.last) > 15):
            raise ValueError("reply_numbers takes numbers of at most 15 digits, and no keyword")
        return self

    @property
    def plain_passwords(self) -> list[str]:
        return [each.get_secret_value() for each in (self.password, self.old_password) if each]

    @property
    def hashed_passwords(self) -> list[str]:
        hashes = (self.password_hash, self.old_password_hash)
        return [each.get_secret_value() for each in hashes if each]

    @property
    def tokens(self) -> list[str]:
        given = (self.token, self.old_token)
        readable = (each for each in given if not isinstance(each, absence.AbsentSecret))
        return [each.get_secret_value().strip() for each in readable if each]

    @cached_property
    def reply_range(self) -> NumberRange | None:
        return NumberRange.parse(self.reply_numbers) if self.reply_numbers else None

    @property
    def named_senders(self) -> list[str]:
        """The sender IDs that the section names. A reply range's first number stands for it."""
        first = self.reply_range.first if self.reply_range else None
        named = dict.fromkeys([self.sender, *(self.senders or ()), first])
        return [each for each in named if each and not numbers.is_automatic(each)]

    @property
    def ranges(self) -> list[NumberRange]:
        return [NumberRange.parse(text) for text in self.receives]

    def clashes_with(self, other: "PartnerSettings") -> bool:
        """Whether some message could be either partner's, with nothing to decide it."""
        if self.reply_range and other.reply_range and self.reply_range.overlaps(other.reply_range):
            return True
        both = ([*each.ranges, *filter(None, [each.reply_range])] for each in (self, other))
        return any(
            ours.overlaps(theirs) and (ours.keyword, ours.size) == (theirs.keyword, theirs.size)
            for ours, theirs in itertools.product(*both)
        )
