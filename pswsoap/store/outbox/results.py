"""Recording what came of a batch."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from pswsoap.model import Outcome, Result
from pswsoap.model.secrecy import without_quotes
from pswsoap.rules import Rulebooks
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import history, messages
from pswsoap.store.database.sql import storable, to_json
from pswsoap.store.outbox import claims, gate, matching, ordering, rejection_breaker, transitions
from pswsoap.store.outbox.claims import Batch
from pswsoap.store.outbox.gate import Item
from pswsoap.store.outbox.streaks import Streak
from pswsoap.store.statuses import Change, Status

MOST_RESENDS = 3
_TRIES_KEPT = 8

_m = messages.c
_OURS = (rowsets.among(_m.id, "ids"), _m.claim == bindparam("token"))
_RELEASE = update(messages).where(*_OURS).values(claim=None)
_CHANGES = {
    Outcome.ACCEPTED: Change.ACCEPT,
    Outcome.REJECTED: Change.REJECT,
    Outcome.NOT_SENT: Change.RETRY,
    Outcome.UNKNOWN: Change.LOSE_TRACK,
}
_SETTLING = {change: transitions.guarded(change).values(claim=None) for change in _CHANGES.values()}
_STORY = attrgetter("outcome", "detail", "attempts")

_Pairs = Sequence[tuple[Item, Result]]


class _Owed(NamedTuple):
    id: int
    reference: str
    partner: str
    receiver: str
    status: str
    resends: int
    doubts: int
    receipt: bool
    due_at: float


_OWED = select(*(_m[name] for name in _Owed._fields)).where(*_OURS).with_for_update()


def settle(
    connection: Connection, batch: Batch, results: Sequence[Result], now: float, policy: Policy
) -> bool:
    """Return whether messages that waited behind these are now due.

    Settling twice changes nothing, so it can be retried.
    """
    matching.lock_for_references(connection)
    # Those that never left take the same steps as the others.
    claims.claim_reserved(connection, batch, batch.ids, now, policy)
    ours = {"ids": batch.ids, "token": batch.token}
    owed = {row[0]: _Owed(*row) for row in rowsets.fetch(connection, _OWED, ours)}
    given = [
        (i, _fit_to_keep(i, result))
        for i, result in zip(batch.items, results, strict=True)
        if i.id in owed
    ]
    pairs = _heed_streaks(connection, given, batch.reserved_at, now)
    changed = _change(connection, pairs, owed, batch.rules, now, policy)
    if sum(map(len, changed.values())) < len(pairs):  # some came too late to change anything
        connection.execute(_RELEASE, ours)
    _record_attempts(connection, pairs, now)
    keys = [row["gateway_key"] for row in changed.get(Change.ACCEPT, ()) if row["gateway_key"]]
    matching.match_waiting(connection, keys, now, policy)
    left = [row["id"] for c, rows in changed.items() if c is not Change.RETRY for row in rows]
    return ordering.advance(connection, left, now)


def admit_resends(
    connection: Connection, ids: Sequence[int], rules: Rulebooks, now: float, policy: Policy
) -> set[int]:
    """Return those that are to go again by `resend_unknown`, of messages whose answer is lost.

    A second copy of a premium message is a second charge, so only an operator sends one.
    """
    if not (ids and policy.resending):
        return set()
    wanted = (_m.partner.concat("").in_(policy.resending), _m.resends < MOST_RESENDS)
    chosen = connection.scalars(select(_m.id).where(_m.id.in_(ids), *wanted)).all()
    free = [item.id for item in gate.load(connection, chosen) if not item.message.tariff]
    return set(free).difference(gate.admit_again(connection, free, rules, now, policy))


def _fit_to_keep(item: Item, result: Result) -> Result:
    """The gateway's words may quote a secret text."""
    if not item.is_secret:
        return result
    attempts = tuple(
        dataclasses.replace(each, detail=without_quotes(each.detail, item.message))
        for each in result.attempts
    )
    return dataclasses.replace(
        result, detail=without_quotes(result.detail, item.message), attempts=attempts
    )


def _heed_streaks(connection: Connection, pairs: _Pairs, left_at: float, now: float) -> _Pairs:
    """Count the answers. A rejection that a hold explains is no verdict on its message."""
    streaks = rejection_breaker.streaks(connection)
    if not streaks and all(result.outcome is not Outcome.REJECTED for _, result in pairs):
        return pairs
    answers = (
        rejection_breaker.Answer(item.traits, result.outcome, result.detail)
        for item, result in pairs
        if result.attempts and result.outcome in (Outcome.ACCEPTED, Outcome.REJECTED)
    )
    rejection_breaker.learn(connection, answers, left_at, now)
    return [
        (item, dataclasses.replace(result, outcome=Outcome.NOT_SENT))
        if _is_explained(item, result, streaks, now)
        else (item, result)
        for item, result in pairs
    ]


def _is_explained(item: Item, result: Result, streaks: list[Streak], now: float) -> bool:
    if result.outcome is not Outcome.REJECTED or not item.heeds_breaker:
        return False
    traits, reason = item.traits, storable(result.detail)
    return any(each.covers(traits, now) and each.explains(reason) for each in streaks)


def _change(
    connection: Connection,
    pairs: _Pairs,
    owed: dict[int, _Owed],
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> dict[Change, list[dict[str, Any]]]:
    changed: dict[Change, list[dict[str, Any]]] = defaultdict(list)
    told: dict[Status, list[_Owed]] = defaultdict(list)
    lost = [
        item.id
        for item, result in pairs
        if result.outcome is Outcome.UNKNOWN and owed[item.id].status == Status.SENDING
    ]
    resent = admit_resends(connection, lost, rules, now, policy)
    for item, result in pairs:
        row, resend = owed[item.id], item.id in resent
        change = Change.RETRY if resend else _CHANGES[result.outcome]
        if row.status in change.sources:
            changed[change].append(_columns(item, row, result, resend, now, policy))
            told[change.target].append(row)
    for change, rows in changed.items():
        rowsets.update(connection, _SETTLING[change], rows, now=now)
        transitions.notify(connection, change.target, told[change.target], now, policy)
    return changed


def _columns(
    item: Item, row: _Owed, result: Result, resend: bool, now: float, policy: Policy
) -> dict[str, Any]:
    reference = storable(result.reference) if result.reference else None
    leaves_doubt = result.outcome is Outcome.UNKNOWN or (result.accepted and not reference)
    was_given_up = row.status != Status.SENDING  # and so has been counted as a doubt
    values: dict[str, Any] = {
        "id": item.id,
        "transport": result.transport,
        "detail": None if result.detail in ("", "OK") else result.detail,
        "resends": row.resends + resend,
        "doubts": row.doubts + leaves_doubt - was_given_up,
        "attempts": item.attempts + bool(result.attempts),
    }
    if result.accepted:
        awaits_report = policy.asks_for_report(item.partner, row.receipt)
        values["check_at"] = now + policy.report_seconds if awaits_report else None
        values |= {"gateway_reference": reference, "gateway_key": reference and reference.lower()}
    elif resend or result.outcome is Outcome.NOT_SENT:
        its_place = min(row.due_at, now)  # the clock may have been set back
        values["send_at"] = now + policy.backoff(item.attempts) if _failed(result) else its_place
    return values


def _failed(result: Result) -> bool:
    """Otherwise it was never tried, or is on its way back to a hold, and keeps its place."""
    return bool(result.attempts) and result.attempts[-1].outcome is not Outcome.REJECTED


def _record_attempts(connection: Connection, pairs: _Pairs, now: float) -> None:
    worthy = (pair for pair in pairs if _is_worth_recording(*pair))
    rows = []
    for (outcome, detail, attempts), alike in groupby(worthy, lambda pair: _STORY(pair[1])):
        routes = to_json([dataclasses.asdict(each) for each in attempts])
        entry = {"at": now, "what": outcome.value, "detail": detail, "routes": routes}
        rows += [{"message_id": item.id, **entry} for item, _ in alike]
    if rows:
        rowsets.insert(connection, history, rows)


def _is_worth_recording(item: Item, result: Result) -> bool:
    """Fruitless tries are thinned out, or a long outage would fill the disk with them."""
    if result.outcome is not Outcome.NOT_SENT:
        return True
    number = item.attempts + 1
    return bool(result.attempts) and (number <= _TRIES_KEPT or number.bit_count() == 1)
