"""The base of all rules. A rule lets a message pass, refuses it, or delays it until a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import ClassVar, Protocol

from pswsoap.model import Message
from pswsoap.model.priority import Priority
from pswsoap.settings import AccountSettings, PartnerSettings


class Moment(StrEnum):
    """When a rule is asked."""

    ARRIVAL = auto()
    """When it is to be queued, and when it falls due. It needs only the message, and may refuse."""
    COMMIT = auto()
    """In the transaction that admits it, one node at a time, with the quotas. It may refuse."""
    DEPARTURE = auto()
    """When it is due, and again right before its first byte. It may delay."""


class QuotaCounter(Protocol):
    """Counts what one partner has had queued, on any node."""

    is_dry_run: bool
    """Nothing is really being queued."""

    def total(self, name: str, day: str) -> int: ...

    def add(self, name: str, day: str, amount: int) -> None: ...

    def sent_to(self, receiver: str, since: float, until: float) -> int: ...


@dataclass(frozen=True, slots=True)
class Case:
    """A message to be judged, and what a rule may need to know beside it."""

    message: Message
    now: float = 0
    priority: Priority = Priority.NORMAL
    quotas: QuotaCounter | None = None
    """Given at `Moment.COMMIT`."""


@dataclass(frozen=True, slots=True)
class RuleRefusal:
    """Why a rule does not allow a message. `field` is the one that the error names."""

    rule: str
    reason: str
    field: str


def summarise(refusals: Iterable[RuleRefusal]) -> list[str]:
    """Return a line for each rule: how many it refused, and the first one's reason."""
    by_rule: dict[str, list[RuleRefusal]] = {}
    for refusal in refusals:
        by_rule.setdefault(refusal.rule, []).append(refusal)
    return [
        f"Left alone, refused by {rule}: {len(theirs):,} ({theirs[0].reason})."
        for rule, theirs in by_rule.items()
    ]


@dataclass(frozen=True, slots=True)
class Delay:
    """Why a rule does not let a message leave yet, and when it will."""

    rule: str
    reason: str
    until: float


class Rule(ABC):
    """One check on a partner's messages. It applies if the partner has the setting `name`."""

    name: ClassVar[str]
    """Its setting, and its label in the metrics."""
    moment: ClassVar[Moment] = Moment.ARRIVAL

    def __init__(self, partner: str, settings: PartnerSettings, account: AccountSettings) -> None:
        self.partner = partner
        self.settings = settings
        self.account = account

    @classmethod
    def is_set(cls, settings: PartnerSettings) -> bool:
        value = getattr(settings, cls.name)
        return value is not None and value is not False

    @abstractmethod
    def judge(self, case: Case) -> RuleRefusal | Delay | None:
        """Return why the message may not pass, or None if it may."""

    def count(self, case: Case) -> None:  # noqa: B027 - most rules count nothing
        """Note a message that every rule has let pass."""

    def refusal(self, reason: str, field: str | None = None) -> RuleRefusal:
        """Build a refusal that names this rule's setting."""
        return RuleRefusal(self.name, f"{reason}; see its {self.name} setting", field or self.name)
