"""What a partner has had queued, for the rules that count it."""

from collections import Counter
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, select

from pswsoap.model import Message
from pswsoap.rules import Case, Rulebook
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages, totals
from pswsoap.store.database.sql import constant, lock
from pswsoap.store.statuses import Status

_m, _t = messages.c, totals.c
_NEVER_LEFT = (constant(Status.REJECTED), constant(Status.SUPPRESSED))
_TOTALS = select(_t.name, _t.amount).where(
    _t.partner == bindparam("partner"), _t.day == bindparam("day")
)
_FORGET = delete(totals).where(_t.partner == bindparam("partner"), _t.day <= bindparam("day"))
# Adding '' keeps the planner off the index on partner, so that it takes the receivers.
_RECENT: Any = (
    select(_m.receiver, func.count())
    .where(rowsets.among(_m.receiver, "people"), _m.created_at > bindparam("since"))
    .where(_m.partner.concat("") == bindparam("partner"), _m.status.not_in(_NEVER_LEFT))
    .group_by(_m.receiver)
)


class Ledger:
    """Lasts for one transaction, and reads each figure once.

    First fill `people` with all that it will be asked about. Then call `lock`, and `save` last,
    unless it is only a rehearsal. That may have no store, and so no connection.
    """

    def __init__(
        self, connection: Connection | None, rules: Rulebook, *, is_rehearsal: bool = False
    ) -> None:
        self._connection = connection
        self.is_rehearsal = is_rehearsal
        self._rules = rules
        self.people: set[str] = set()
        self._totals: dict[str, Counter[str]] = {}
        self._stored: dict[float, Counter[str]] = {}
        self._entered: Counter[str] = Counter()

    def lock(self) -> None:
        assert self._connection
        lock(self._connection, f"ledger {self._rules.partner}")

    def require_room(self, message: Message, now: float) -> None:
        self._rules.require_room(Case(message, now, ledger=self))

    def enter(self, message: Message, now: float) -> None:
        self._rules.count(Case(message, now, ledger=self))
        self._entered[message.to] += 1

    def total(self, name: str, day: str) -> int:
        return self._totals_of(day)[name]

    def add(self, name: str, day: str, amount: int) -> None:
        self._totals_of(day)[name] += amount

    def sent_to(self, receiver: str, since: float) -> int:
        if since not in self._stored:
            self._stored[since] = self._count_since(since)
        return self._stored[since][receiver] + self._entered[receiver]

    def save(self) -> None:
        """Earlier days are dropped."""
        assert self._connection
        for day, amounts in self._totals.items() if self._entered else ():
            key = {"partner": self._rules.partner, "day": day}
            self._connection.execute(_FORGET, key)
            rows = [{"name": name, "amount": amount, **key} for name, amount in amounts.items()]
            rowsets.insert(self._connection, totals, rows)

    def _totals_of(self, day: str) -> Counter[str]:
        if self._connection and day not in self._totals:
            rows = self._connection.execute(_TOTALS, {"partner": self._rules.partner, "day": day})
            self._totals[day] = Counter({row.name: row.amount for row in rows})
        return self._totals.setdefault(day, Counter())

    def _count_since(self, since: float) -> Counter[str]:
        if not self._connection:
            return Counter()
        terms = {"partner": self._rules.partner, "since": since, "people": list(self.people)}
        return Counter(dict(rowsets.fetch(self._connection, _RECENT, terms)))
