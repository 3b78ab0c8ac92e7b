"""The depth and age of the queues, and how much of their caps the partners have used."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    case,
    false,
    func,
    select,
)

from pswsoap.formatting import counted
from pswsoap.rules import Rulebook
from pswsoap.rules.caps import WARNING_SHARE, DailyCap
from pswsoap.settings import Settings
from pswsoap.store.blocking import Reason, blocked_by
from pswsoap.store.database.schema import events, messages, totals, unreadable
from pswsoap.store.database.sql import unindexed
from pswsoap.store.outbox import outages, rejection_breaker
from pswsoap.store.outbox.outages import Outage
from pswsoap.store.outbox.rejection_breaker import RejectionBreaker
from pswsoap.store.statuses import Status

_m, _e = messages.c, events.c


@dataclass(frozen=True)
class Backlog:
    count: int
    oldest: float | None
    """When the one that has waited longest began to wait. None if none is waiting yet."""


@dataclass(frozen=True)
class Hold:
    like: str
    """What the rejected messages had in common."""
    reason: str
    since: float
    count: int
    account: str

    def summary(self, has_accounts: bool) -> str:
        """Describe it for an operator, who is told of accounts only if there are several."""
        who = f"The account {self.account}" if has_accounts else "The gateway"
        onward = "use their next account if they have one, and otherwise " if has_accounts else ""
        return (
            f"{who} rejects message after message ({self.like}): {self.reason.rstrip('.')}. Such "
            f"messages {onward}are blocked ({self.count:,} now) until a trial message is accepted"
        )


@dataclass(frozen=True)
class Unroutable:
    """A partner's queued messages that no account can carry, since the settings have changed."""

    partner: str
    count: int
    first: str
    """The reference of the oldest."""
    cause: str
    """Why the oldest cannot leave."""

    @property
    def summary(self) -> str:
        return (
            f"{self.partner} has {counted(self.count, 'queued message')} that cannot be sent, such "
            f"as {self.first}: {self.cause}. Later messages to the same people wait too. Reload "
            "the service with settings that fit them, or cancel them"
        )


@dataclass(frozen=True)
class Gauges:
    queued: dict[str, Backlog]
    """By partner, as are the next two."""
    to_forward: dict[str, Backlog]
    dead_letters: dict[str, int]
    sending: int
    unknown: int
    unmatched_reports: int
    unreadable: int
    holds: list[Hold]
    scheduled: dict[str, int]
    """Those of `queued` that have not been admitted yet."""
    unroutable: list[Unroutable]


def gauges(connection: Connection, now: float) -> Gauges:
    """Count the queues, each from an index that holds only the rows in question."""

    def count(column: Any, *conditions: ColumnElement[bool]) -> int:
        return connection.execute(select(func.count(column)).where(*conditions)).scalar_one()

    pending = select(_e.partner, func.count(), func.min(_e.pending_since)).where(
        _e.push_at.is_not(None)
    )
    dead = select(_e.partner, func.count()).where(_e.dead_at.is_not(None)).group_by(_e.partner)
    queued, scheduled = _queued(connection, now)
    return Gauges(
        queued,
        {name: Backlog(*rest) for name, *rest in connection.execute(pending.group_by(_e.partner))},
        {name: number for name, number in connection.execute(dead)},  # noqa: C416
        count(_m.id, _m.status == Status.SENDING.value),
        count(_m.id, _m.status == Status.UNKNOWN.value),
        count(_e.id, _e.unmatched_key.is_not(None)),
        count(unreadable.c.id),
        holds_in_force(connection, now),
        scheduled,
        unroutable(connection),
    )


def _queued(connection: Connection, now: float) -> tuple[dict[str, Backlog], dict[str, int]]:
    """Return each partner's queue, and how many in it have not been admitted yet."""
    # A deferred message is not late before it is due, but one that is backing off is.
    since = case((_m.due_at <= now, _m.due_at))
    ahead = func.count().filter(_m.admitted == false())
    query = select(_m.partner, func.count(), func.min(since), ahead).where(_m.send_at.is_not(None))
    rows = connection.execute(query.group_by(_m.partner)).all()
    queued = {name: Backlog(count, oldest) for name, count, oldest, _ in rows}
    return queued, {name: scheduled for name, _, _, scheduled in rows if scheduled}


def holds_in_force(connection: Connection, now: float) -> list[Hold]:
    alike: dict[tuple[str, str], list[RejectionBreaker]] = {}
    for breaker in rejection_breaker.open_breakers(connection, now):
        alike.setdefault((breaker.account, breaker.likeness), []).append(breaker)
    return [
        Hold(
            like,
            breakers[0].reason,
            breakers[0].since,
            rejection_breaker.count_blocked(connection, [each.trait for each in breakers]),
            account,
        )
        for (account, like), breakers in alike.items()
    ]


def unroutable(connection: Connection) -> list[Unroutable]:
    """Return the messages that no account can carry, by partner."""
    theirs = select(func.min(_m.id).label("oldest"), func.count().label("number"))
    found = theirs.where(blocked_by(Reason.UNROUTABLE)).group_by(unindexed(_m.partner)).subquery()
    query = select(_m.partner, found.c.number, _m.reference, _m.detail)
    rows = connection.execute(query.join_from(found, messages, _m.id == found.c.oldest))
    return [Unroutable(*row) for row in sorted(rows)]


def outages_in_force(connection: Connection, settings: Settings) -> list[Outage]:
    """Return the outages that divert messages. With one account, none does."""
    found = outages.in_force(connection) if settings.policy.has_several_accounts else {}
    return [found[name] for name in settings.sending_accounts if name in found]


def left_by_removed_accounts(connection: Connection, settings: Settings) -> list[str]:
    """Describe the unfinished messages of the accounts that the settings no longer have."""
    kept = settings.sending_accounts or list(settings.all_accounts)
    theirs = select(_m.account, func.count()).where(_m.account.not_in(kept)).group_by(_m.account)
    kinds = {
        "queued, which will go by another account that can carry them, or else wait": (
            _m.send_at.is_not(None),
        ),
        "sent, whose reports may be refused until it is back": (
            _m.check_at.is_not(None),
            _m.send_at.is_(None),
        ),
    }
    return [
        f"The account {name} is not in the settings, but has {counted(count, 'message')} {words}"
        for words, conditions in kinds.items()
        for name, count in connection.execute(theirs.where(*conditions))
    ]


@dataclass(frozen=True)
class CapUse:
    partner: str
    rule: str
    used: int
    cap: int
    time_zone: str
    """Whose day it counts."""

    @property
    def share(self) -> float:
        return self.used / self.cap if self.cap else 0

    @property
    def is_near(self) -> bool:
        return self.share >= WARNING_SHARE

    @property
    def summary(self) -> str:
        share = f"{self.used:,} of its {self.rule}, {self.cap:,}"
        return f"{self.partner} has used {share}, today in {self.time_zone}"


def cap_uses(connection: Connection, settings: Settings, now: float) -> list[CapUse]:
    used = {
        (row.partner, row.name, row.day): row.amount for row in connection.execute(select(totals))
    }
    return [
        CapUse(
            partner,
            rule.name,
            used.get((partner, rule.name, rule.day(now)), 0),
            rule.cap,
            rule.settings.time_zone,
        )
        for partner in sorted({*settings.partners, *(key[0] for key in used)})
        for rule in Rulebook(settings, partner).rules
        if isinstance(rule, DailyCap)
    ]
