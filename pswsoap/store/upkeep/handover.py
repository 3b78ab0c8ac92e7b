"""Moving a stray's work to another partner, or closing it.

Both go in short transactions, so that a running service is not held up, and both can be run again
after an interruption.
"""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, case, literal, select, tuple_, update

from pswsoap.errors import SettingsError
from pswsoap.model import DeliveryReport
from pswsoap.settings import Policy
from pswsoap.store import audit
from pswsoap.store.database import Database
from pswsoap.store.database.schema import (
    dialogues,
    events,
    idempotency,
    messages,
    opt_ins,
    opt_outs,
)
from pswsoap.store.database.sql import insert_if_new
from pswsoap.store.outbox import consent, holds, transitions
from pswsoap.store.statuses import SENT, UNFINISHED, Change, Status, pending
from pswsoap.store.views import metering, overview, strays

CHUNK = 500

_m, _e = messages.c, events.c
# The others may yet be reported on, or resent, which must then obey the partner's opt-outs.
_MOVABLE = {*UNFINISHED, Status.ACCEPTED, Status.NO_REPORT, Status.REJECTED}


@dataclass(frozen=True)
class Tally:
    events: int
    messages: int = 0
    opt_outs: int = 0
    reply_numbers: int = 0
    idempotency_keys: int = 0


class Handover:
    """What an operator can do with the work under the name `old`."""

    def __init__(
        self, database: Database, old: str, known: Collection[str], policy: Policy, actor: str
    ) -> None:
        self._database, self._old, self._known = database, old, known
        self._policy, self._actor = policy, actor
        self._began = self._database.now()
        if old in policy.forwarded:
            raise SettingsError(f"the partner {old} is in the settings, and its work goes on")
        if old not in known and old not in database.read(strays.names):
            raise SettingsError(f"the store has nothing under the name {old}")

    def move(self, new: str) -> Tally:
        self._check_heir(new)
        if self._old in self._known:
            tally = Tally(self._update_events(partner=new))
        else:
            tally = self._move_all(new)
            self._record(strays.TAKE_OVER, new)
        self._record(f"move to {new}", self._old)
        return tally

    def close(self) -> Tally:
        """Cancel its messages, and stop forwarding its events. Nothing is deleted."""
        cancelled = 0
        if self._old not in self._known:
            cancelled = self._each(self._messages(Change.CANCEL.sources), self._cancel)
        tally = Tally(self._update_events(dead_at=None, **pending(None)), cancelled)
        self._record("close", self._old)
        return tally

    def _check_heir(self, new: str) -> None:
        if new not in self._known or new == self._old:
            raise SettingsError(f"{new} must be another partner, and be in the settings")
        if new not in self._policy.forwarded and self._database.read(strays.events_of, self._old):
            raise SettingsError(f"{self._old} has events, so {new} needs partners.{new}.deliver")
        obeyed = self._old in self._known or new in self._policy.opting_out
        if not obeyed and any(self._rows(opt_outs, "number_digest", strays.WAS_OBEYED)):
            raise SettingsError(
                f"people have opted out from {self._old}, so {new} needs partners.{new}.opt_out"
            )

    def _move_all(self, new: str) -> Tally:
        """Opt-outs and keys go first, and are copied: a node may still have the old settings."""
        fresh = opt_outs.c.moved_to.is_distinct_from(new)
        stopped = self._each(self._rows(opt_outs, "number_digest", fresh), consent.hand_on, new)
        self._each(self._rows(opt_ins, "number_digest"), _copy, opt_ins, new)
        keys = self._each(self._rows(idempotency, "key"), _copy, idempotency, new)
        ties = self._each(self._ties(), _retie, self._old, new)
        unheard = self._missed() if new in self._policy.forwarded else iter(())
        missed = self._each(unheard, _forward, new, self._database.now(), self._policy)
        moved = self._each(self._messages(_MOVABLE), _reassign, new)
        return Tally(self._update_events(partner=new) + missed, moved, stopped, ties, keys)

    def _update_events(self, **values: Any) -> int:
        total = 0
        for since in (_e.push_at, _e.dead_at):
            waiting = (_e.partner == self._old, since.is_not(None))
            first = select(_e.id).where(*waiting).order_by(since).limit(CHUNK)
            statement = update(events).where(_e.id.in_(first), *waiting).values(**values)
            while count := self._write(_execute, statement):
                total += count
        return total

    def _cancel(self, connection: Connection, ids: Sequence[int]) -> int:
        detail = f"its partner was closed by {self._actor}"
        return len(
            transitions.apply(
                connection, Change.CANCEL, ids, self._database.now(), self._policy, detail
            )
        )

    def _messages(self, statuses: Collection[Status]) -> Iterator[list[int]]:
        theirs = select(_m.created_at, _m.id, _m.status).where(_m.partner == self._old)
        for rows in self._pages(theirs, _m.created_at, _m.id):
            yield [row.id for row in rows if row.status in statuses]

    def _missed(self) -> Iterator[list[int]]:
        """Events that came when it had stopped submitting, and found nobody to be forwarded to."""
        last = self._database.read(overview.last_submitted, [self._old])[self._old] or self._began
        since = select(_e.received_at, _e.id, _e.partner).where(_e.received_at >= last)
        for rows in self._pages(since, _e.received_at, _e.id):
            yield [row.id for row in rows if row.partner == self._old]

    def _ties(self) -> Iterator[list[str]]:
        """The people who have been lent a number. There is no index on the partner."""
        for rows in self._pages(select(dialogues), dialogues.c.person, dialogues.c.sub_number):
            yield [row.person for row in rows if row.partner == self._old]

    def _rows(self, table: Table, key: str, *only: ColumnElement[bool]) -> Iterator[Sequence[Any]]:
        return self._pages(select(table).where(table.c.partner == self._old, *only), table.c[key])

    def _pages(self, query: Any, *order: Any) -> Iterator[Sequence[Any]]:
        page = query = query.order_by(*order).limit(CHUNK)
        while rows := self._database.read(_fetch, page):
            yield rows
            last = [literal(getattr(rows[-1], each.name), each.type) for each in order]
            page = query.where(tuple_(*order) > tuple_(*last))

    def _each(self, chunks: Iterator[Sequence[Any]], work: Callable[..., int], *more: Any) -> int:
        return sum(self._write(work, chunk, *more) for chunk in chunks if chunk)

    def _write(self, work: Callable[..., int], *arguments: Any) -> int:
        """Rest for as long as it took, since SQLite does not let waiting writers take turns."""
        began = time.monotonic()
        count = self._database.write(work, *arguments)
        time.sleep(time.monotonic() - began)
        return count

    def _record(self, action: str, partner: str) -> None:
        targets = [strays.target(partner)]
        self._database.write(audit.record_action, self._actor, action, targets, self._began)


def _fetch(connection: Connection, query: Any) -> Sequence[Any]:
    return connection.execute(query).all()


def _execute(connection: Connection, statement: Any) -> int:
    return connection.execute(statement).rowcount


def _copy(connection: Connection, rows: Sequence[Any], table: Table, new: str) -> int:
    copies = [row._asdict() | {"partner": new} for row in rows]
    connection.execute(insert_if_new(connection, table), copies)
    return len(copies)


def _retie(connection: Connection, people: Sequence[str], old: str, new: str) -> int:
    theirs = update(dialogues).where(dialogues.c.person.in_(people), dialogues.c.partner == old)
    return _execute(connection, theirs.values(partner=new))


def _forward(
    connection: Connection, ids: Sequence[int], new: str, now: float, policy: Policy
) -> int:
    """Of these events, queue the replies, and the reports that are wanted."""
    wanted = _m.receipt | (_e.kind != DeliveryReport.kind) | (new in policy.always_reported)
    answers = select(_m.id).where(_m.reference == _e.message_reference, wanted).exists()
    missed = update(events).where(_e.id.in_(ids), _e.forwarding.is_(None), answers)
    return _execute(connection, missed.values(partner=new, **pending(now)))


def _reassign(connection: Connection, ids: Sequence[int], new: str) -> int:
    """A hold or a line may be under the old name, so each parked message is judged anew."""
    holds.unpark(connection, _m.id.in_(ids), _m.waits_for.is_not(None))
    # What has left stays on the old name's bill. What may leave again is billed to who sends it.
    payer = case((_m.status.in_([each.value for each in SENT]), metering.PAYER))
    moved = update(messages).where(_m.id.in_(ids)).values(partner=new, billed_to=payer)
    return _execute(connection, moved)
