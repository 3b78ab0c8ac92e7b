"""Settling messages: recording a batch's results, and acting on the timers that run out.

A message has one timer at a time: its time to live, its lease, or the wait for its report.
"""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, select, update

from pswsoap.model import Outcome, Result
from pswsoap.model.secrecy import without_quotes
from pswsoap.rules import Rulebook, Rulebooks
from pswsoap.settings import Policy
from pswsoap.store import blocking, progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import history, messages
from pswsoap.store.database.sql import storable, to_json, unindexed
from pswsoap.store.outbox import claims, gate, matching, outages, rejection_breaker, transitions
from pswsoap.store.outbox.claims import Batch
from pswsoap.store.outbox.gate import EXPIRED, Departure, OutgoingMessage, Reroute
from pswsoap.store.outbox.rejection_breaker import RejectionBreaker
from pswsoap.store.statuses import ERASED, Change, Status

MOST_RESENDS = 3
_TRIES_KEPT = 8
_SWEEP = 500

_m = messages.c
_OURS = (rowsets.among(_m.id, "ids"), _m.claim == bindparam("token"))
_RELEASE = update(messages).where(*_OURS).values(claim=None)
_CHANGES = {
    Outcome.ACCEPTED: Change.ACCEPT,
    Outcome.REJECTED: Change.REJECT,
    Outcome.NOT_SENT: Change.RETRY,
    Outcome.UNKNOWN: Change.LOSE_TRACK,
}
_FAILURES = (Outcome.NOT_SENT, Outcome.UNKNOWN)
_SETTLING = {change: transitions.guarded(change).values(claim=None) for change in _CHANGES.values()}
_HISTORY_ENTRY = attrgetter("outcome", "detail", "attempts")

_Pairs = Sequence[tuple[OutgoingMessage, Result]]


class _Claimed(NamedTuple):
    """What settling must read anew of a message that is still the batch's."""

    id: int
    partner: str
    account: str
    status: str
    resends: int
    doubts: int
    due_at: float


_CLAIMED = select(*(_m[name] for name in _Claimed._fields)).where(*_OURS).with_for_update()


def settle(
    connection: Connection, batch: Batch, results: Sequence[Result], now: float, policy: Policy
) -> bool:
    """Record a batch's results. Return whether messages that waited behind it are now due.

    Settling twice changes nothing, so it can be retried.
    """
    matching.lock_for_references(connection)
    # Those that never left take the same steps as the others.
    claims.claim_reserved(connection, batch, batch.ids, now, policy)
    ours = {"ids": batch.ids, "token": batch.token}
    claimed = {row[0]: _Claimed(*row) for row in rowsets.fetch(connection, _CLAIMED, ours)}
    given = [
        (item, _without_secret(item, result) if item.is_secret else result)
        for item, result in zip(batch.items, results, strict=True)
        if item.id in claimed
    ]
    pairs = _apply_breakers(connection, given, batch.reserved_at, now)
    onward = _fail_over(connection, batch, pairs, now, policy)
    # One that every account has failed backs off, or it would go round them without a pause.
    count = len(batch.rules[batch.partner].accounts)
    at_once = {item.id for item, _ in pairs if item.id in onward and item.attempts + 1 < count}
    changed = _change(connection, pairs, claimed, at_once, batch.rules, now, policy)
    if sum(map(len, changed.values())) < len(pairs):  # some came too late to change anything
        connection.execute(_RELEASE, ours)
    _record_attempts(connection, pairs, now)
    _change_accounts(connection, batch, changed, claimed, onward, now)
    keys = [row["gateway_key"] for row in changed.get(Change.ACCEPT, ()) if row["gateway_key"]]
    matching.match_waiting(connection, keys, now, policy)
    left = [row["id"] for c, rows in changed.items() if c is not Change.RETRY for row in rows]
    return blocking.unblock_next(connection, left, now)


def admit_resends(
    connection: Connection, ids: Sequence[int], rules: Rulebooks, now: float, policy: Policy
) -> set[int]:
    """Of messages whose answer is lost, return those that `resend_unknown` sends again.

    A second copy of a premium message is a second charge, so only an operator sends one.
    """
    if not (ids and policy.resending):
        return set()
    wanted = (unindexed(_m.partner).in_(policy.resending), _m.resends < MOST_RESENDS)
    chosen = connection.scalars(select(_m.id).where(_m.id.in_(ids), *wanted)).all()
    free = [item.id for item in gate.load(connection, chosen) if not item.message.tariff]
    return set(free).difference(gate.admit_again(connection, free, rules, now, policy))


def _without_secret(item: OutgoingMessage, result: Result) -> Result:
    """Blank a secret text wherever the gateway's words quote it."""
    attempts = tuple(
        dataclasses.replace(each, detail=without_quotes(each.detail, item.message))
        for each in result.attempts
    )
    return dataclasses.replace(
        result, detail=without_quotes(result.detail, item.message), attempts=attempts
    )


def _apply_breakers(connection: Connection, pairs: _Pairs, left_at: float, now: float) -> _Pairs:
    """Count the answers, and turn each rejection that an open breaker explains into `not_sent`."""
    breakers = rejection_breaker.load(connection)
    if not breakers and all(result.outcome is not Outcome.REJECTED for _, result in pairs):
        return pairs
    answers = (
        rejection_breaker.GatewayAnswer(item.traits, result.outcome, result.detail)
        for item, result in pairs
        if result.attempts and result.outcome in (Outcome.ACCEPTED, Outcome.REJECTED)
    )
    rejection_breaker.record_answers(connection, answers, left_at, now)
    return [
        (item, dataclasses.replace(result, outcome=Outcome.NOT_SENT))
        if _is_explained(item, result, breakers, now)
        else (item, result)
        for item, result in pairs
    ]


def _is_explained(
    item: OutgoingMessage, result: Result, breakers: list[RejectionBreaker], now: float
) -> bool:
    if result.outcome is not Outcome.REJECTED or not item.obeys_breaker:
        return False
    traits, reason = item.traits, storable(result.detail)
    return any(each.covers(traits, now) and each.explains(reason) for each in breakers)


def _fail_over(
    connection: Connection, batch: Batch, pairs: _Pairs, now: float, policy: Policy
) -> dict[int, Reroute]:
    """Note whether the account is down. Return where the messages that it did not take go next."""
    rules = batch.rules[batch.partner]
    if len(rules.accounts) < 2 or not (tried := [pair for pair in pairs if pair[1].attempts]):
        return {}
    failed = [(item, result) for item, result in tried if _failed(result)]
    if not failed:
        outage = outages.in_force(connection).get(batch.account)
        if outage and outage.since < batch.reserved_at:
            outages.end(connection, batch.account)
        return {}
    if len(failed) == len(tried) and any(_shows_outage(*pair, rules) for pair in failed):
        outages.begin(connection, batch.account, failed[-1][1].detail, now)
    departure = Departure(connection, rules, now, policy)
    return {
        item.id: reroute
        for item, result in failed
        if result.outcome is Outcome.NOT_SENT and _is_worth_recording(item, result)
        if (reroute := departure.after_failure(item))
    }


def _shows_outage(item: OutgoingMessage, result: Result, rules: Rulebook) -> bool:
    """Whether a failure is a reason to divert other messages.

    It is not if the message has no other account, or if every account has left it unsent.
    """
    count = len(item.accounts(rules))
    return count > 1 and (item.attempts < count or result.outcome is Outcome.UNKNOWN)


def _change_accounts(
    connection: Connection,
    batch: Batch,
    changed: dict[Change, list[dict[str, Any]]],
    claimed: dict[int, _Claimed],
    onward: dict[int, Reroute],
    now: float,
) -> None:
    """Move on what is to be retried. Move back what a late answer shows this account to have."""
    batch.rerouted = Counter()
    moves: dict[tuple[str, Reroute], list[int]] = defaultdict(list)
    for id_ in (row["id"] for row in changed.get(Change.RETRY, ()) if row["id"] in onward):
        moves[batch.account, onward[id_]].append(id_)
        batch.rerouted[onward[id_].account] += 1
    for row in (claimed[each["id"]] for each in changed.get(Change.ACCEPT, ())):
        if row.account != batch.account:
            back = Reroute(batch.account, f"{batch.account} had taken it")
            moves[row.account, back].append(row.id)
    for (account, reroute), ids in moves.items():
        claims.reroute(connection, ids, account, reroute, now)


def _change(
    connection: Connection,
    pairs: _Pairs,
    claimed: dict[int, _Claimed],
    at_once: Collection[int],
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> dict[Change, list[dict[str, Any]]]:
    """Give each message the status that its result leads to. Return the rows, by change."""
    changed: dict[Change, list[dict[str, Any]]] = defaultdict(list)
    told: dict[Status, list[OutgoingMessage]] = defaultdict(list)
    lost = [
        item.id
        for item, result in pairs
        if result.outcome is Outcome.UNKNOWN and claimed[item.id].status == Status.SENDING
    ]
    resent = admit_resends(connection, lost, rules, now, policy)
    for item, result in pairs:
        row, resend = claimed[item.id], item.id in resent
        change = Change.RETRY if resend else _CHANGES[result.outcome]
        if row.status in change.sources:
            backs_off = change is Change.RETRY and _failed(result) and item.id not in at_once
            changed[change].append(_columns(item, row, result, resend, backs_off, now, policy))
            told[change.target].append(item)
    for change, rows in changed.items():
        rowsets.update(connection, _SETTLING[change], rows, now=now)
        as_now = (_as_now(item, claimed[item.id]) for item in told[change.target])
        transitions.notify(connection, change.target, as_now, now, policy)
    waits = ((item.priority, now - claimed[item.id].due_at) for item in told[Status.ACCEPTED])
    progress.note_sent(connection, waits)
    progress.note_steps(connection, ((item.reference, to) for to in told for item in told[to]))
    return changed


def _as_now(item: OutgoingMessage, row: _Claimed) -> OutgoingMessage:
    """Return a message with its present partner and account, which may have changed in flight."""
    return dataclasses.replace(item, partner=row.partner, account=row.account)


def _columns(
    item: OutgoingMessage,
    row: _Claimed,
    result: Result,
    resend: bool,
    backs_off: bool,
    now: float,
    policy: Policy,
) -> dict[str, Any]:
    reference = storable(result.reference) if result.reference else None
    is_accepted = result.accepted
    leaves_doubt = not reference if is_accepted else result.outcome is Outcome.UNKNOWN
    was_given_up = row.status != Status.SENDING  # and so has been counted as a doubt
    values: dict[str, Any] = {
        "id": item.id,
        "transport": result.transport,
        "detail": None if result.detail in ("", "OK") else result.detail,
        "resends": row.resends + resend,
        "doubts": row.doubts + leaves_doubt - was_given_up,
        "attempts": item.attempts + bool(result.attempts),
    }
    if is_accepted:
        awaits_report = policy.asks_for_report(item.partner, item.message.receipt)
        values["check_at"] = now + policy.report_seconds if awaits_report else None
        values |= {"gateway_reference": reference, "gateway_key": reference and reference.lower()}
    elif resend or result.outcome is Outcome.NOT_SENT:
        its_place = min(row.due_at, now)  # the clock may have been set back
        values["send_at"] = now + policy.backoff(item.attempts) if backs_off else its_place
    return values


def _failed(result: Result) -> bool:
    """Whether its last attempt failed. One that is untried, or a breaker's, keeps its place."""
    return bool(result.attempts) and result.attempts[-1].outcome in _FAILURES


def _record_attempts(connection: Connection, pairs: _Pairs, now: float) -> None:
    worthy = (pair for pair in pairs if _is_worth_recording(*pair))
    rows = []
    for (outcome, detail, attempts), alike in groupby(worthy, lambda pair: _HISTORY_ENTRY(pair[1])):
        routes = to_json([dataclasses.asdict(each) for each in attempts])
        entry = {"at": now, "what": outcome.value, "detail": detail, "routes": routes}
        rows += [{"message_id": item.id, **entry} for item, _ in alike]
    if rows:
        rowsets.insert(connection, history, rows)


def _is_worth_recording(item: OutgoingMessage, result: Result) -> bool:
    """Whether an attempt goes into the history. All of a long outage's would fill the disk."""
    if result.outcome is not Outcome.NOT_SENT:
        return True
    number = item.attempts + 1
    return bool(result.attempts) and (number <= _TRIES_KEPT or number.bit_count() == 1)


# Timers


def anything_to_sweep(connection: Connection, now: float) -> bool:
    """Return whether any timer has run out."""
    # Asked for any such row, PostgreSQL scans the table whenever its statistics are behind.
    return connection.scalar(select(func.min(_m.check_at)).where(_m.check_at <= now)) is not None


def sweep(
    connection: Connection,
    rules: Rulebooks,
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
    transitions.apply(connection, EXPIRED.change, ids[Status.QUEUED], now, policy, EXPIRED.detail)
    transitions.apply(connection, Change.HEAR_NOTHING, ids[Status.ACCEPTED], now, policy)
    if closed := ids[Status.UNKNOWN]:  # their time to live has ended, and they hold a secret
        connection.execute(
            update(messages).where(_m.id.in_(closed)).values(secret=ERASED, check_at=None)
        )
    if lost := ids[Status.SENDING]:
        _give_up_on(connection, lost, rules, now, policy)
    return sum(map(len, ids.values())) == _SWEEP


def _give_up_on(
    connection: Connection, ids: list[int], rules: Rulebooks, now: float, policy: Policy
) -> None:
    """Mark messages `unknown`, or resend them, because the process that claimed them is gone."""
    detail = "the process that was sending it stopped before the gateway's answer was stored"
    again = sorted(admit_resends(connection, ids, rules, now, policy))
    connection.execute(update(messages).where(_m.id.in_(ids)).values(doubts=_m.doubts + 1))
    if again:
        connection.execute(update(messages).where(_m.id.in_(again)).values(resends=_m.resends + 1))
    transitions.apply(connection, Change.RETRY, again, now, policy, detail)
    transitions.apply(connection, Change.LOSE_TRACK, ids, now, policy, detail)
