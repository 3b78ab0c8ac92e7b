"""What became of a submission."""

from dataclasses import dataclass, field
from enum import StrEnum


class Outcome(StrEnum):
    """How an attempt ended. Each value is also a string, so `outcome == "accepted"` works."""

    ACCEPTED = "accepted"
    """The gateway said so."""
    REJECTED = "rejected"
    """The gateway said no, or no route can carry it. Fix the cause before sending it again."""
    NOT_SENT = "not_sent"
    """Provably not accepted, so it is safe to send again."""
    UNKNOWN = "unknown"
    """It may have been accepted, so sending it again may send it twice."""


class ErrorCode(StrEnum):
    """Why the service refuses a message or a request, for a program to act on. It is stored."""

    INVALID = "invalid"
    NOT_ALLOWED = "not_allowed"
    CAP_REACHED = "cap_reached"
    KEY_REUSED = "key_reused"
    QUEUE_FULL = "queue_full"
    UNREADABLE = "unreadable"
    TOO_LARGE = "too_large"
    UNAUTHORIZED = "unauthorized"
    THROTTLED = "throttled"
    UNAVAILABLE = "unavailable"
    IN_DOUBT = "in_doubt"


@dataclass(frozen=True, slots=True)
class SubmitResult:
    """The answer for one submitted message, by any interface: SOAP's `ReturnValue`."""

    outcome: Outcome
    reference: str | None = None
    detail: str = ""
    code: str | None = field(default=None, compare=False)
    """An `ErrorCode`, if it is the service that refuses the message."""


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
        """Whether the gateway accepted the message."""
        return self.outcome is Outcome.ACCEPTED
