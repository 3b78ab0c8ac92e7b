"""A batch's way out of the queue: reserved while its request is made ready, and then claimed.

A reserved message is still `queued`, and surely unsent. The claim comes right before the first
byte, so few of the messages that a crash leaves `unknown` had not left.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from sqlalchemy import BindParameter, Connection, bindparam, func, select, update

from pswsoap.model import Message
from pswsoap.model.records import message_from_record
from pswsoap.rules import Case, Hold, Moment, Rulebook
from pswsoap.settings import Policy
from pswsoap.store import pauses
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import earliest_by_partner, from_json, writes_alone
from pswsoap.store.outbox import consent, holds, lines, pacing, reservations, transitions
from pswsoap.store.outbox.pacing import Pace
from pswsoap.store.outbox.streaks import Streak, Traits, traits_of
from pswsoap.store.pauses import Flow, Pause
from pswsoap.store.statuses import Change, Status, Wait

EXPIRED = "its time to live ended in the queue"
_MOST_BYTES = 4 * 1024 * 1024
_LOOK_AHEAD = 500

_m = messages.c
_TOKEN: BindParameter[str] = bindparam("token")
_LEASE: BindParameter[float] = bindparam("lease")
_CHOSEN = rowsets.among(_m.id, "ids")
_IS_URGENT = _m.urgent.is_not(None)
_WAITING = {
    False: earliest_by_partner(_m.send_at),
    True: earliest_by_partner(_m.send_at, _IS_URGENT),
}
_READ_AT_A_TIME = 10  # so that a run of MMS goes only a little past `_MOST_BYTES`


class _Due(NamedTuple):
    """Its fields are read several times each, which on a result's own rows is slow."""

    payload: str
    is_secret: bool
    is_behind: bool
    id: int
    reference: str
    receiver: str
    expires_at: float | None
    attempts: int
    line: str | None
    urgent: bool | None
    waits_for: str | None
    list_id: int | None
    ignores_opt_outs: bool | None


_DUE = (
    select(func.coalesce(_m.secret, _m.payload), _m.secret.is_not(None), lines.IS_BEHIND)
    .add_columns(*(_m[name] for name in _Due._fields[3:]))
    .where(_m.partner == bindparam("partner"), _m.send_at <= bindparam("now"))
    .where(~rowsets.among(_m.id, "reserved"))
    .order_by(_m.send_at, _m.id)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True, of=messages)
)
_DUE_AND_URGENT = _DUE.where(_IS_URGENT)
_CLAIM = (
    transitions.guarded(Change.CLAIM)
    .where(_CHOSEN)
    .values(claim=_TOKEN, check_at=_LEASE, left_at=bindparam("now"), attempts=_m.attempts + 1)
)
_RENEW_CLAIMED = (
    update(messages)
    .where(_CHOSEN, _m.claim == _TOKEN, _m.status.concat("") == Status.SENDING.value)
    .values(check_at=_LEASE)
)


class Item(NamedTuple):
    id: int
    reference: str
    partner: str
    receiver: str
    message: Message
    expires_at: float | None
    attempts: int
    """Before this one."""
    is_quick: bool
    """It is tried even while the gateway rejects everything."""
    is_urgent: bool
    is_secret: bool
    list_id: int | None = None

    @property
    def traits(self) -> Traits:
        return traits_of(self.partner, self.message)


@dataclass
class Batch:
    partner: str
    token: str
    rules: Rulebook | None = None
    only_urgent: bool = False
    items: list[Item] = field(default_factory=list)
    reserved_at: float = 0
    more: bool = False
    """Further messages may be due."""
    paced_by: Pace | None = None
    held_by_rules: Counter[str] = field(default_factory=Counter)

    @property
    def ids(self) -> list[int]:
        return [item.id for item in self.items]

    def holds_on(self, items: Iterable[Item], now: float) -> dict[int, Hold]:
        """Those that a rule keeps from leaving now, by id."""
        if not (self.rules and self.rules.applies(Moment.DEPARTURE)):
            return {}
        cases = ((item.id, Case(item.message, now, item.is_urgent)) for item in items)
        return {id_: hold for id_, case in cases if (hold := self.rules.hold(case))}


def waiting(connection: Connection, *, only_urgent: bool = False) -> dict[str, float]:
    """Each partner with queued messages, and when its first is due."""
    return {partner: due for partner, due in connection.execute(_WAITING[only_urgent])}  # noqa: C416


def reserve(
    connection: Connection,
    batch: Batch,
    most: int,
    paces: Sequence[Pace],
    now: float,
    policy: Policy,
) -> None:
    """Put a partner's next messages in `batch`.

    The batch is filled in place so that the caller can hand it back if the commit is in doubt.
    """
    tokens = {pace: pacing.tokens(connection, pace, now) for pace in paces}
    # Urgent messages may borrow from the bucket, and the others wait until it is paid back.
    allowed = {pace: left + pace.burst * batch.only_urgent for pace, left in tokens.items()}
    batch.items, batch.held_by_rules, batch.reserved_at = [], Counter(), now
    batch.paced_by = next((pace for pace in reversed(paces) if allowed[pace] < 1), None)
    paused = pauses.in_force(connection)
    if batch.paced_by or pauses.covering(paused, Flow.SENDING, batch.partner):
        return
    _fill(connection, batch, int(min([most, *allowed.values()])), paused, now, policy)
    if batch.items:
        reservations.make(connection, batch.token, batch.ids, now + policy.lease_seconds)
        for pace, left in tokens.items():
            pacing.leave(connection, pace, left - len(batch.items), now)


def claim_unless_paused(
    connection: Connection, batch: Batch, ids: Sequence[int], now: float, policy: Policy
) -> bool:
    """A pause may have come since the batch was reserved."""
    paused = pauses.in_force(connection)
    lists = {item.list_id for item in batch.items} if paused else ()
    if any(pauses.covering(paused, Flow.SENDING, batch.partner, each) for each in lists):
        return False
    return claim(connection, batch, ids, now, policy)


def claim(
    connection: Connection, batch: Batch, ids: Sequence[int], now: float, policy: Policy
) -> bool:
    """Mark messages `sending`. Return whether all of them are still the batch's to send.

    One may have been cancelled meanwhile. One that another route has failed is already claimed.
    """
    if claim_reserved(connection, batch, ids, now, policy) == len(ids):
        return True
    return connection.execute(_RENEW_CLAIMED, _terms(batch, ids, now, policy)).rowcount == len(ids)


def claim_reserved(
    connection: Connection, batch: Batch, ids: Sequence[int], now: float, policy: Policy
) -> int:
    """Claim those of the messages that the batch still has reserved. Return how many."""
    if not (ours := reservations.redeem(connection, batch.token, ids)):
        return 0
    return connection.execute(_CLAIM, _terms(batch, ours, now, policy) | {"now": now}).rowcount


def renew(connection: Connection, batches: Sequence[Batch], now: float, policy: Policy) -> None:
    for batch in batches:
        reservations.renew(connection, batch.token, now + policy.lease_seconds)
        connection.execute(_RENEW_CLAIMED, _terms(batch, batch.ids, now, policy))


def _terms(batch: Batch, ids: Sequence[int], now: float, policy: Policy) -> dict[str, Any]:
    return {"ids": ids, "token": batch.token, "lease": now + policy.lease_seconds}


def _fill(
    connection: Connection, batch: Batch, most: int, paused: list[Pause], now: float, policy: Policy
) -> None:
    """What cannot go yet is parked, and what never can is ended, so neither is found again."""
    holding = holds.in_force(connection, now)
    lists = {each.scope.list_id for each in paused if each.scope.list_id}
    # One too many shows whether there are more, which spares a turn that would find none.
    rows, batch.more = _due(connection, batch, _LOOK_AHEAD if holding or lists else most + 1, now)
    if lists:
        pauses.park(connection, [row.id for row in rows if row.list_id in lists])
        rows = [row for row in rows if row.list_id not in lists]
    lines.park(connection, [row.id for row in rows if row.is_behind])
    first_in_line = [row for row in rows if not row.is_behind]
    sendable = _sendable(connection, batch.partner, first_in_line, now, policy)
    items = [_item(batch.partner, row) for row in sendable]
    ruled, held = batch.holds_on(items, now), []
    for row, item in zip(sendable, items, strict=True):
        if item.id in ruled:
            continue
        if holding and (streak := _holder(item, row.waits_for, holding, now)):
            held.append((item.id, streak))
        elif len(batch.items) < most:
            batch.items.append(item)
        else:
            batch.more = True
    batch.held_by_rules.update(hold.rule for hold in ruled.values())
    holds.hold_until(connection, list(ruled.items()), now)
    holds.hold(connection, held, now)


def _due(connection: Connection, batch: Batch, most: int, now: float) -> tuple[list[_Due], bool]:
    """Lock the first that are due and not reserved. Also return whether there may be more."""
    query = _DUE_AND_URGENT if batch.only_urgent else _DUE
    reserved = [*reservations.reserved(connection, now)]
    terms = {"partner": batch.partner, "now": now, "most": most, "reserved": reserved}
    rows, more = _read(connection, query, terms)
    if rows and not writes_alone(connection):
        meanwhile = reservations.reserved(connection, now)  # just before the rows were locked here
        rows = [row for row in rows if row.id not in meanwhile]
    return rows, more


def _read(connection: Connection, query: Any, terms: dict[str, Any]) -> tuple[list[_Due], bool]:
    rows, size = [], 0
    with connection.execute(query, terms) as result:
        for row in map(_Due._make, chain.from_iterable(result.partitions(_READ_AT_A_TIME))):
            rows.append(row)
            size += len(row.payload)
            if size > _MOST_BYTES:
                return rows, True
    return rows, len(rows) == terms["most"]


def _sendable(
    connection: Connection, partner: str, rows: list[_Due], now: float, policy: Policy
) -> list[_Due]:
    late = [row.id for row in rows if row.expires_at is not None and row.expires_at <= now]
    barred = consent.barred(connection, partner, rows, policy)
    if not late and not barred:
        return rows
    transitions.apply(connection, Change.EXPIRE, late, now, policy, EXPIRED)
    transitions.apply(connection, Change.SUPPRESS, barred, now, policy, consent.SUPPRESSED)
    dropped = {*late, *barred}
    return [row for row in rows if row.id not in dropped]


def _item(partner: str, row: _Due) -> Item:
    return Item(
        row.id,
        row.reference,
        partner,
        row.receiver,
        message_from_record(from_json(row.payload)),
        row.expires_at,
        row.attempts,
        bool(row.urgent) or row.line == lines.QUICK,
        bool(row.urgent),
        row.is_secret,
        row.list_id,
    )


def _holder(item: Item, waits_for: str | None, holding: list[Streak], now: float) -> Streak | None:
    if item.is_quick or waits_for == Wait.TRIAL:
        return None
    traits = item.traits
    return next((streak for streak in holding if streak.covers(traits, now)), None)
