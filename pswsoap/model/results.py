"""What became of a submission."""

from dataclasses import dataclass
from enum import StrEnum


class Outcome(StrEnum):
    """How an attempt ended. Each value is also a string, so `outcome == "accepted"` works."""

    ACCEPTED = "accepted"
    """The gateway said so."""
    REJECTED = "rejected"
    """This message was refused, and would be again."""
    NOT_SENT = "not_sent"
    """Provably not taken, so it is safe to send again."""
    UNKNOWN = "unknown"
    """It may have been taken, so sending it again may send it twice."""


@dataclass(frozen=True, slots=True)
class SubmitResult:
    """The answer for one submitted message, by any interface: SOAP's `ReturnValue`."""

    outcome: Outcome
    reference: str | None = None
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Attempt:
    """One try on one route."""

    transport: str
    url: str
    outcome: Outcome
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Result:
    """What became of one message. Its delivery report will quote `reference`."""

    receiver: str
    outcome: Outcome
    reference: str | None = None
    transport: str | None = None
    """The transport of the attempt that decided the outcome; None if no route was tried."""
    detail: str = ""
    attempts: tuple[Attempt, ...] = ()

    @property
    def accepted(self) -> bool:
        """Whether the gateway took the message."""
        return self.outcome is Outcome.ACCEPTED
