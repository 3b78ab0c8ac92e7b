"""Moving a former partner's work to another partner, or closing it.

Both go in short transactions, so that a running service is not held up, and both can be run again
after an interruption.
"""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import ColumnElement, Connection, Table, case, literal, select, tuple_, update

from pswsoap.errors import SettingsError
from pswsoap.model.priority import Priority
from pswsoap.rules import Refused, Rulebook, Rulebooks, RuleRefusal
from pswsoap.settings import Settings
from pswsoap.store import audit, blocking, pauses
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database import Database, schema
from pswsoap.store.database.schema import (
    dialogues,
    events,
    idempotency,
    messages,
    opt_ins,
    opt_outs,
)
from pswsoap.store.database.sql import chunks, insert_if_new, storable, unindexed
from pswsoap.store.inbox import routing
from pswsoap.store.outbox import claims, gate, lists, staging, transitions
from pswsoap.store.outbox.gate import OutgoingMessage
from pswsoap.store.outbox.opt_outs import copy_to
from pswsoap.store.pauses import Flow, Pause
from pswsoap.store.statuses import SENT, UNFINISHED, Change, Status, pending
from pswsoap.store.views import metering, orphans

T = TypeVar("T")

CHUNK = 500

_m, _e = messages.c, events.c
# The others may yet be reported on, or resent, which must then obey the partner's opt-outs.
_MOVABLE = {*UNFINISHED, Status.ACCEPTED, Status.NO_REPORT, Status.REJECTED}


@dataclass
class HandoverResult:
    events: int = 0
    messages: int = 0
    opt_outs: int = 0
    reply_numbers: int = 0
    idempotency_keys: int = 0
    pauses: list[Pause] = field(default_factory=list)
    """Those that have moved with the work."""
    refused: list[RuleRefusal] = field(default_factory=list)
    """Why messages were left under the old name: one for each."""


class _Staying(NamedTuple):
    """The messages that a move has left under the old name."""

    refusals: list[RuleRefusal]
    first_in_order: dict[tuple[str, Priority], RuleRefusal]
    """By receiver and priority. Those behind it stay too, or they would overtake it."""

    def may_move(self, item: OutgoingMessage, admission: gate.Admission, rules: Rulebook) -> bool:
        """Admit a message as if the new partner had submitted it at the time, or note why not."""
        place = item.receiver, item.priority
        refusal = None if item.deferred else self.first_in_order.get(place)
        confirms_a_stop = item.ignores_opt_outs and not item.list_id
        try:
            if not (refusal or confirms_a_stop):
                admission.admit_moved(rules, item)
        except Refused as error:
            refusal = error.refusal
        if refusal:
            self.refusals.append(refusal)
            if not item.deferred:
                self.first_in_order[place] = refusal
        return refusal is None


class Handover:
    """Moves or closes the work under the name `old`."""

    def __init__(self, database: Database, old: str, settings: Settings, actor: str) -> None:
        old = storable(old)
        self._database, self._old, self._known = database, old, settings.partners
        self._rules, self._policy, self._actor = Rulebooks(settings), settings.policy, actor
        self._began = self._database.now()
        if old in self._policy.forwarded:
            raise SettingsError(f"the partner {old} is in the settings, and its work goes on")
        if old not in self._known and old not in database.read(orphans.names):
            raise SettingsError(f"the store has nothing under the name {old}")
        found = database.read(orphans.find, self._known, self._policy.forwarded)
        self._had_work = any(each.partner == old for each in found)

    def move(self, new: str) -> HandoverResult:
        """Give the work to another partner. Its pauses go first, so that none of it slips out."""
        self._check_heir(new)
        old, database = self._old, self._database
        flows = [Flow.FORWARDING] if old in self._known else list(Flow)
        moved = database.write(pauses.copy, old, new, flows)
        result = HandoverResult() if old in self._known else self._move_all(new)
        result.events += self._update_events(partner=new)
        result.pauses = moved
        if not result.refused:
            database.write(pauses.finish_move, old, new, flows)
        if old not in self._known:
            self._record(orphans.TAKE_OVER, new, result)
        self._record(f"move to {new}", old, result)
        return result

    def close(self) -> HandoverResult:
        """Cancel its messages and lists, and stop forwarding its events. Nothing is deleted."""
        cancelled = 0
        if self._old not in self._known:
            cancelled = self._write(self._cancel_lists)
            cancelled += self._each(self._messages(Change.CANCEL.sources), self._cancel)
            self._decide_events(self._old)
        result = HandoverResult(self._update_events(dead_at=None, **pending(None)), cancelled)
        self._record("close", self._old, result)
        return result

    def _check_heir(self, new: str) -> None:
        if new not in self._known or new == self._old:
            raise SettingsError(f"{new} must be another partner, and be in the settings")
        if new not in self._policy.forwarded and self._database.read(orphans.events_of, self._old):
            raise SettingsError(f"{self._old} has events, so {new} needs partners.{new}.deliver")
        obeyed = self._old in self._known or new in self._policy.opting_out
        if not obeyed and any(self._rows(opt_outs, "number_digest", orphans.WAS_OBEYED)):
            raise SettingsError(
                f"people have opted out from {self._old}, so {new} needs partners.{new}.opt_out"
            )

    def _move_all(self, new: str) -> HandoverResult:
        """Move everything of a partner that is gone from the settings.

        Opt-outs and keys go first, and are copied: a node may still have the old settings.
        """
        fresh = opt_outs.c.moved_to.is_distinct_from(new)
        stopped = self._each(self._rows(opt_outs, "number_digest", fresh), copy_to, new)
        self._each(self._rows(opt_ins, "number_digest"), _copy, opt_ins, new)
        keys = self._each(self._rows(idempotency, "key"), _copy, idempotency, new)
        ties = self._each(self._ties(), _retie, self._old, new)
        moved, refused = self._move_messages(new)
        self._write(_move_lists, self._old, new)
        return HandoverResult(self._decide_events(new), moved, stopped, ties, keys, refused=refused)

    def _move_messages(self, new: str) -> tuple[int, list[RuleRefusal]]:
        """Move those that are on their way last, and in the order that they were submitted."""
        on_their_way = self._database.read(_on_their_way, self._old)
        others = self._messages(_MOVABLE.difference(blocking.ORDERED_STATUSES))
        moved, left = 0, _Staying([], {})
        for ids in filter(None, chain(others, chunks(on_their_way, CHUNK))):
            count, left = self._write(self._reassign, ids, self._rules[new], left)
            moved += count
        return moved, left.refusals

    def _reassign(
        self, connection: Connection, ids: Sequence[int], rules: Rulebook, left: _Staying
    ) -> tuple[int, _Staying]:
        """Move some messages. Return how many, and all that have been left so far."""
        now, left = self._database.now(), _Staying([*left.refusals], {**left.first_in_order})
        theirs = select(_m.id, _m.status).where(_m.id.in_(ids), unindexed(_m.partner) == self._old)
        rows = connection.execute(theirs.with_for_update()).all()
        items = gate.load(
            connection, [row.id for row in rows if row.status in blocking.ORDERED_STATUSES]
        )
        admission = gate.Admission(connection, [(rules, [each.message for each in items])], now)
        staying = {item.id for item in items if not left.may_move(item, admission, rules)}
        admission.save()
        going = _m.id.in_([row.id for row in rows if row.id not in staying])
        if len(staying) < len(items):  # those that move may come before ones already reserved
            claims.end_reservations(connection)
        # A block may be for a cause under the old name, so each message is judged anew.
        blocking.unblock(connection, going, now)
        blocking.unblock_next(connection, [item.id for item in items], now)
        # What has left stays on the old name's bill. What may leave again is billed to its sender.
        payer = case((_m.status.in_([each.value for each in SENT]), metering.PAYER))
        moving = update(messages).where(going).values(partner=rules.partner, billed_to=payer)
        return _execute(connection, moving), left

    def _cancel_lists(self, connection: Connection) -> int:
        theirs = (each for each in staging.unfinished(connection) if each.partner == self._old)
        ids = [each.list_id for each in theirs if each.list_id]
        now = self._database.now()
        return len(lists.cancel(connection, ids, self._actor, now, self._policy).cancelled)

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

    def _decide_events(self, heir: str) -> int:
        terms = (self._old, heir, self._began, self._policy)
        return sum(iter(lambda: self._write(routing.assign, *terms), None))

    def _ties(self) -> Iterator[list[str]]:
        """Yield the people who have one of its reply numbers. No index has the partner."""
        for rows in self._pages(select(dialogues), *dialogues.primary_key):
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

    def _write(self, work: Callable[..., T], *arguments: Any) -> T:
        """Write, and then rest for as long as it took, so that other writers get their turn."""
        began = time.monotonic()
        result = self._database.write(work, *arguments)
        time.sleep(time.monotonic() - began)
        return result

    def _record(self, action: str, partner: str, result: HandoverResult) -> None:
        """Write the audit entry, unless this was a repeat that found nothing to do."""
        changed = result.messages + result.events
        if changed or self._had_work:
            entry = AuditEntry(action, orphans.target(partner), partner, changed)
            self._database.write(audit.record, self._actor, entry, self._began)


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


def _on_their_way(connection: Connection, partner: str) -> list[int]:
    theirs = select(_m.id).where(
        _m.status.in_(blocking.ORDERED_STATUSES), unindexed(_m.partner) == partner
    )
    return sorted(connection.scalars(theirs))


def _move_lists(connection: Connection, old: str, new: str) -> int:
    lists.take_lock(connection)
    still_open = update(schema.uploads).filter_by(partner=old, closed_at=None)
    return _execute(connection, still_open.values(partner=new))
