"""An attempt's life in the store: claimed before it is made, then settled or given up for lost."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from pswsoap.model import Attempt, Message, Outcome, Result
from pswsoap.model.records import message_from_record
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import history, messages
from pswsoap.store.database.sql import earliest_by_partner, storable, to_json
from pswsoap.store.outbox import consent, matching, pacing, transitions
from pswsoap.store.outbox.pacing import Pace
from pswsoap.store.statuses import Change, Status

EXPIRED = "its time to live ended in the queue"
MOST_RESENDS = 3
_MOST_BYTES = 4 * 1024 * 1024
_SWEEP = 500
_TRIES_KEPT = 8

_m = messages.c
_WAITING = earliest_by_partner(_m.send_at)
_DUE = (
    select(_m.id, _m.reference, _m.receiver, _m.payload, _m.expires_at, _m.attempts)
    .where(_m.partner == bindparam("partner"), _m.send_at <= bindparam("now"))
    .order_by(_m.send_at, _m.id)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True)
)
_OURS = (_m.id.in_(bindparam("ids", expanding=True)), _m.claim == bindparam("token"))
_CLAIM = (
    transitions.guarded(Change.CLAIM)
    .where(_OURS[0])
    .values(claim=bindparam("token"), check_at=bindparam("lease"), attempts=_m.attempts + 1)
)
_OWED = select(_m.id, _m.status, _m.resends, _m.receipt, _m.due_at).where(*_OURS).with_for_update()
_RELEASE = update(messages).where(*_OURS).values(claim=None)
_CHANGES = {
    Outcome.ACCEPTED: Change.ACCEPT,
    Outcome.REJECTED: Change.REJECT,
    Outcome.NOT_SENT: Change.RETRY,
    Outcome.UNKNOWN: Change.LOSE_TRACK,
}
_SETTLING = {change: transitions.guarded(change).values(claim=None) for change in _CHANGES.values()}


class Claimed(NamedTuple):
    id: int
    reference: str
    partner: str
    receiver: str
    message: Message
    expires_at: float | None
    attempts: int
    """Before this one."""


class _Owed(NamedTuple):
    id: int
    status: str
    resends: int
    receipt: bool
    due_at: float


@dataclass
class Claim:
    partner: str
    token: str
    items: list[Claimed] = field(default_factory=list)
    more: bool = False
    """Further messages may be due."""
    held_by: Pace | None = None

    @property
    def ids(self) -> list[int]:
        return [item.id for item in self.items]


def waiting(connection: Connection) -> dict[str, float]:
    """Each partner with queued messages, and when its first is due."""
    return {partner: due for partner, due in connection.execute(_WAITING)}  # noqa: C416


def claim(
    connection: Connection,
    batch: Claim,
    most: int,
    paces: Sequence[Pace],
    now: float,
    policy: Policy,
) -> None:
    """Mark a partner's next messages `sending`, and put them in `batch`.

    The batch is filled in place so that the caller can hand it back if the commit is in doubt.
    """
    allowed = {pace: pacing.tokens(connection, pace, now) for pace in paces}
    batch.items = []
    batch.held_by = next((pace for pace in reversed(paces) if allowed[pace] < 1), None)
    if batch.held_by:
        return
    most = int(min([most, *allowed.values()]))
    rows, batch.more = _due(connection, batch.partner, most, now)
    batch.items = [
        Claimed(
            id_, reference, batch.partner, to, message_from_record(json.loads(payload)), end, tries
        )
        for id_, reference, to, payload, end, tries in _sendable(
            connection, batch.partner, rows, now, policy
        )
    ]
    if batch.items:
        lease = now + policy.lease_seconds
        connection.execute(
            _CLAIM, {"ids": batch.ids, "token": batch.token, "now": now, "lease": lease}
        )
        for pace, tokens in allowed.items():
            pacing.leave(connection, pace, tokens - len(batch.items), now)


def _due(connection: Connection, partner: str, most: int, now: float) -> tuple[list[Any], bool]:
    rows, size = [], 0
    with connection.execute(_DUE, {"partner": partner, "now": now, "most": most}) as result:
        for row in result:
            rows.append(row)
            size += len(row.payload)
            if size > _MOST_BYTES:
                return rows, True
    return rows, len(rows) == most


def _sendable(
    connection: Connection, partner: str, rows: list[Any], now: float, policy: Policy
) -> list[Any]:
    late = [row.id for row in rows if row.expires_at is not None and row.expires_at <= now]
    barred = []
    if rows and partner in policy.opting_out:
        numbers = consent.opted_out(connection, partner, (row.receiver for row in rows))
        barred = [row.id for row in rows if row.receiver in numbers]
    if not late and not barred:
        return rows
    transitions.apply(connection, Change.EXPIRE, late, now, policy, EXPIRED)
    transitions.apply(connection, Change.SUPPRESS, barred, now, policy, consent.SUPPRESSED)
    dropped = {*late, *barred}
    return [row for row in rows if row.id not in dropped]


def renew(connection: Connection, batches: Sequence[Claim], until: float) -> None:
    still_sending = _m.status.concat("") == Status.SENDING.value
    statement = update(messages).where(*_OURS, still_sending).values(check_at=until)
    for batch in batches:
        connection.execute(statement, {"ids": batch.ids, "token": batch.token})


def settle(
    connection: Connection, batch: Claim, results: Sequence[Result], now: float, policy: Policy
) -> None:
    """Record what came of a claim. Doing so twice changes nothing, so it can be retried."""
    matching.lock_for_references(connection)
    ours = {"ids": batch.ids, "token": batch.token}
    owed = {row[0]: _Owed(*row) for row in rowsets.fetch(connection, _OWED, ours)}
    pairs = [(i, result) for i, result in zip(batch.items, results, strict=True) if i.id in owed]
    updates: dict[Change, list[dict[str, Any]]] = defaultdict(list)
    told: dict[Status, list[Claimed]] = defaultdict(list)
    for item, result in pairs:
        row = owed[item.id]
        change = _CHANGES[result.outcome]
        resend = change is Change.LOSE_TRACK and _may_resend(
            item.partner, item.message, row.resends, policy
        )
        change = Change.RETRY if resend else change
        if row.status in change.sources:
            updates[change].append(_outcome(item, row, result, resend, now, policy))
            told[change.target].append(item)
    for change, rows in updates.items():
        rowsets.update(connection, _SETTLING[change], rows, now=now)
        transitions.notify(connection, change.target, told[change.target], now, policy)
    if sum(map(len, updates.values())) < len(pairs):  # some came too late to change anything
        connection.execute(_RELEASE, ours)
    _record_attempts(connection, pairs, now)
    keys = [row["gateway_key"] for row in updates.get(Change.ACCEPT, ()) if row["gateway_key"]]
    matching.match_waiting(connection, keys, now, policy)


def _outcome(
    item: Claimed, row: _Owed, result: Result, resend: bool, now: float, policy: Policy
) -> dict[str, Any]:
    reference = storable(result.reference) if result.reference else None
    values: dict[str, Any] = {
        "id": item.id,
        "transport": result.transport,
        "detail": None if result.detail in ("", "OK") else result.detail,
        "resends": row.resends + resend,
        "attempts": item.attempts + bool(result.attempts),
    }
    if result.outcome is Outcome.ACCEPTED:
        awaits_report = row.receipt or policy.request_reports
        values["check_at"] = now + policy.report_seconds if awaits_report else None
        values |= {"gateway_reference": reference, "gateway_key": reference and reference.lower()}
    elif resend or result.outcome is Outcome.NOT_SENT:
        # One that was never tried keeps its place in the queue.
        values["send_at"] = now + policy.backoff(item.attempts) if result.attempts else row.due_at
    return values


def _may_resend(partner: str, message: Message, resends: int, policy: Policy) -> bool:
    """A second copy of a premium message is a second charge, so only an operator sends one."""
    return partner in policy.resending and resends < MOST_RESENDS and not message.tariff


def _record_attempts(
    connection: Connection, pairs: Sequence[tuple[Claimed, Result]], now: float
) -> None:
    routes: dict[tuple[Attempt, ...], str] = {}
    rows = []
    for item, result in pairs:
        if _is_worth_recording(item, result):
            if result.attempts not in routes:
                routes[result.attempts] = to_json([dataclasses.asdict(a) for a in result.attempts])
            entry = {
                "what": result.outcome.value,
                "detail": result.detail,
                "routes": routes[result.attempts],
            }
            rows.append({"message_id": item.id, "at": now, **entry})
    if rows:
        rowsets.insert(connection, history, rows)


def _is_worth_recording(item: Claimed, result: Result) -> bool:
    """Fruitless tries are thinned out, or a long outage would fill the disk with them."""
    if result.outcome is not Outcome.NOT_SENT:
        return True
    number = item.attempts + 1
    return bool(result.attempts) and (number <= _TRIES_KEPT or number.bit_count() == 1)


def anything_to_sweep(connection: Connection, now: float) -> bool:
    return connection.scalar(select(_m.id).where(_m.check_at <= now).limit(1)) is not None


def sweep(
    connection: Connection,
    now: float,
    policy: Policy,
    *,
    leases: bool = True,
    alive: Sequence[str] = (),
) -> bool:
    """Act on the timers that have run out. Return whether there may be more.

    `alive` names the claims that the caller is itself sending, however late their leases are.
    """
    query = select(_m.id, _m.status).where(_m.check_at <= now).order_by(_m.check_at).limit(_SWEEP)
    if not leases:
        query = query.where(_m.status != Status.SENDING.value)
    elif alive:
        query = query.where((_m.status != Status.SENDING.value) | _m.claim.not_in(alive))
    ids: dict[str, list[int]] = defaultdict(list)
    for row in connection.execute(query.with_for_update(skip_locked=True)):
        ids[row.status].append(row.id)
    transitions.apply(connection, Change.EXPIRE, ids[Status.QUEUED], now, policy, EXPIRED)
    transitions.apply(connection, Change.HEAR_NOTHING, ids[Status.ACCEPTED], now, policy)
    if lost := ids[Status.SENDING]:
        _give_up_on(connection, lost, now, policy)
    return sum(map(len, ids.values())) == _SWEEP


def _give_up_on(connection: Connection, ids: list[int], now: float, policy: Policy) -> None:
    """The process that claimed these is gone, and nobody knows if it had sent them."""
    detail = "the process that was sending it stopped before the gateway's answer was stored"
    query = select(_m.id, _m.partner, _m.payload, _m.resends)
    again = [
        row.id
        for row in connection.execute(query.where(_m.id.in_(ids)))
        if _may_resend(
            row.partner, message_from_record(json.loads(row.payload)), row.resends, policy
        )
    ]
    if again:
        connection.execute(update(messages).where(_m.id.in_(again)).values(resends=_m.resends + 1))
    transitions.apply(connection, Change.RETRY, again, now, policy, detail)
    transitions.apply(connection, Change.LOSE_TRACK, ids, now, policy, detail)
