"""What a partner has had queued, for the rules that cap it."""

import math
from collections import Counter, defaultdict

from sqlalchemy import Connection, bindparam, case, delete, literal_column, select, union_all

from pswsoap.model import Message
from pswsoap.rules import Case, Rulebook
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages, totals
from pswsoap.store.database.sql import constant, lock, unindexed
from pswsoap.store.statuses import Status

_m, _t = messages.c, totals.c
_TOTALS = select(_t.name, _t.amount).where(
    _t.partner == bindparam("partner"), _t.day == bindparam("day")
)
_FORGET = delete(totals).where(_t.partner == bindparam("partner"), _t.day <= bindparam("day"))

_NEVER_LEFT = [constant(Status.REJECTED), constant(Status.SUPPRESSED)]
# A resent message counts once for each copy that may have left, and for the one that may yet.
_COPIES = _m.doubts + case((_m.status.in_([*_NEVER_LEFT, constant(Status.UNKNOWN)]), 0), else_=1)
_THEIRS = (rowsets.among(_m.receiver, "people"), unindexed(_m.partner) == bindparam("partner"))
_RECENT = union_all(
    select(_m.receiver, _m.created_at, literal_column("1"))
    .where(*_THEIRS, _m.created_at > bindparam("since"))
    .where(_m.admitted, _m.resent_at.is_(None), _m.status.not_in(_NEVER_LEFT)),
    select(_m.receiver, _m.resent_at, _COPIES).where(*_THEIRS, _m.resent_at > bindparam("since")),
)


class Quotas:
    """One partner's use of its caps. It lasts for one transaction, and reads each figure once.

    First fill `people` with all the receivers that it will be asked about. Then call `lock`, and
    `save` last. A dry run does neither, and needs no connection if there is no store.
    """

    def __init__(
        self,
        connection: Connection | None,
        rules: Rulebook,
        now: float,
        *,
        is_dry_run: bool = False,
    ) -> None:
        self._connection = connection
        self.is_dry_run = is_dry_run
        self._rules = rules
        self._now = now
        self.people: set[str] = set()
        self._totals: dict[str, Counter[str]] = {}
        self._read_since = math.inf
        self._stored: dict[str, list[float]] = {}
        self._taken: dict[str, list[float]] = {}

    def lock(self) -> None:
        assert self._connection
        lock(self._connection, f"ledger {self._rules.partner}")

    def take(self, message: Message, at: float) -> None:
        """Count a message as queued at this time, or raise `Refused` if a cap has no room."""
        self._rules.count_towards_caps(Case(message, at, quotas=self))
        self._taken.setdefault(message.to, []).append(at)

    def total(self, name: str, day: str) -> int:
        return self._totals_of(day)[name]

    def add(self, name: str, day: str, amount: int) -> None:
        self._totals_of(day)[name] += amount

    def sent_to(self, receiver: str, since: float, until: float) -> int:
        if since < self._read_since:
            self._stored, self._read_since = self._read(since), since
        times = (*self._stored.get(receiver, ()), *self._taken.get(receiver, ()))
        return sum(since < at <= until for at in times)

    def save(self) -> None:
        """Write the totals, and drop those of earlier days."""
        assert self._connection
        for day, amounts in sorted(self._totals.items()) if self._taken else ():
            key = {"partner": self._rules.partner, "day": day}
            if rows := [{"name": name, "amount": total, **key} for name, total in amounts.items()]:
                self._connection.execute(_FORGET, key)
                rowsets.insert(self._connection, totals, rows)

    def _totals_of(self, day: str) -> Counter[str]:
        if self._connection and day not in self._totals:
            rows = self._connection.execute(_TOTALS, {"partner": self._rules.partner, "day": day})
            self._totals[day] = Counter({row.name: row.amount for row in rows})
        return self._totals.setdefault(day, Counter())

    def _read(self, since: float) -> dict[str, list[float]]:
        """Read when each person's messages were admitted. A time in the future counts as now."""
        times: dict[str, list[float]] = defaultdict(list)
        if self._connection:
            parameters = {
                "partner": self._rules.partner,
                "since": since,
                "people": list(self.people),
            }
            # Not by `rowsets.fetch`, which on SQLite rounds a time.
            for receiver, at, copies in self._connection.execute(_RECENT, parameters):
                times[receiver] += [min(at, self._now)] * copies
        return times
