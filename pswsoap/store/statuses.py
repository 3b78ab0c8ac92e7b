"""Every change of a message's status.

Invariants:
- Only `queued` is ever sent, and only `CLAIM` leads from it to the gateway.
- `queued` is entered again only on proof that nothing was sent, or by a deliberate `RESEND`.
- `delivered` is never left, and a definite report always beats silence.
- The result of an attempt may come after its lease has run out and the message was called
  `unknown`. The truth then wins, also over what an operator has done in the meantime. So does a
  report that repeats our reference, also after a second attempt has been rejected.
"""

from enum import Enum, StrEnum
from typing import Any

from pswsoap.settings import Policy


class Status(StrEnum):
    """Where a message is on its way."""

    QUEUED = "queued"
    SENDING = "sending"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    UNKNOWN = "unknown"
    DELIVERED = "delivered"
    FAILED = "failed"
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    SUPPRESSED = "suppressed"
    NO_REPORT = "no_report"


class Change(Enum):
    """A change of status: the statuses that it applies to, and the one that it gives."""

    CLAIM = "queued", "sending"
    ACCEPT = "sending unknown queued cancelled expired suppressed rejected", "accepted"
    REJECT = "sending unknown", "rejected"
    RETRY = "sending unknown", "queued"
    LOSE_TRACK = "sending", "unknown"
    RESEND = "unknown rejected", "queued"
    CANCEL = "queued unknown", "cancelled"
    WITHDRAW = "queued", "cancelled"
    EXPIRE = "queued", "expired"
    SUPPRESS = "queued", "suppressed"
    REFUSE = "queued", "rejected"
    DELIVER = "accepted no_report failed", "delivered"
    FAIL = "accepted no_report", "failed"
    HEAR_NOTHING = "accepted", "no_report"

    def __init__(self, sources: str, target: str) -> None:
        self.sources = tuple(map(Status, sources.split()))
        self.target = Status(target)


UNFINISHED = (Status.QUEUED, Status.SENDING, Status.UNKNOWN)
SENT = (Status.ACCEPTED, Status.DELIVERED, Status.FAILED, Status.NO_REPORT)
"""The gateway has surely taken the message. No change leads out of these."""


ERASED = ""
"""The `secret` of a message that can no longer be sent."""


class Forwarding(StrEnum):
    """How far an event has come towards its partner. An unrouted one has none of these."""

    PENDING = "pending"
    FORWARDED = "forwarded"
    DEAD = "dead"


def pending(now: float | None) -> dict[str, Any]:
    """Return the columns of an event that is to be forwarded from `now`, or with None is not."""
    state = None if now is None else Forwarding.PENDING.value
    return {"forwarding": state, "push_at": now, "pending_since": now}


def pending_for(
    partner: str | None, now: float, policy: Policy, *, is_wanted: bool = True
) -> dict[str, Any]:
    """Return those columns for a new event. For an unknown partner it is left unassigned."""
    if partner and partner not in policy.known:
        return pending(None) | {"pending_since": now}
    return pending(now if is_wanted and partner in policy.forwarded else None)
