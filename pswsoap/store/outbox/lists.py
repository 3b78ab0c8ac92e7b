"""Recipient lists: how far each has come, and what it has sent to whom.

Invariants:
- A list's messages and its position are committed together.
- A message is queued only if no list from `since_id` on holds one with the same key. One lock
  covers the look and the insert, so this holds between processes too.
- A message that was rejected, suppressed or withdrawn from the queue surely reached nobody. It is
  void: it keeps no other list from sending the same.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, bindparam, func, select, update

from pswsoap.model import Message
from pswsoap.rules import Refused, Rulebook
from pswsoap.settings import Policy
from pswsoap.store import blocking, pauses
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import lists, messages
from pswsoap.store.database.sql import chunks, constant, insert_if_new, lock, new_reference
from pswsoap.store.outbox import consent, intake, transitions
from pswsoap.store.outbox.gate import Admission
from pswsoap.store.statuses import ERASED, Change, Status

FINISHED = "finished"
WITHDRAWN = "withdrawn"
UNSENT = (Status.REJECTED, Status.SUPPRESSED)

_LOCK = "lists"
_KEYS_AT_A_TIME = 2000
_REFUSED = {"status": Status.REJECTED.value, "send_at": None, "check_at": None}
_Rows = list[tuple[dict[str, Any], Message]]
_m = messages.c
_NEVER_LEFT = (*UNSENT, Status.CANCELLED, Status.EXPIRED)
_NOT_VOID = _m.status.not_in([each.value for each in _NEVER_LEFT]) | (_m.doubts > 0)


class Run(NamedTuple):
    """One sending of one list. It may take several commands to finish."""

    id: int
    fingerprint: str
    run: int
    name: str
    total: int
    enqueued: int
    since_id: int
    ended: str | None
    created_at: float


class Held(NamedTuple):
    """A list's message, as the outbox holds it."""

    counts: bool
    """It is not void."""
    id: int
    list_key: str
    list_id: int
    reference: str
    status: str
    detail: str | None
    created_at: float

    @property
    def is_pending(self) -> bool:
        return self.status in (Status.QUEUED, Status.SENDING)


class Unsettled(NamedTuple):
    id: int
    partner: str
    is_pending: bool
    """Otherwise it is `unknown`."""
    has_failed: bool
    """Lately it has come back to the queue, or become `unknown`."""
    detail: str | None


class Cancellation(NamedTuple):
    stopped: list[int]
    """The lists that had not ended before."""
    cancelled: list[int]
    """The ids of the queued messages that were cancelled."""
    in_flight: int
    """How many are being sent just now, and so could not be."""


_RUNS = select(*(lists.c[name] for name in Run._fields)).order_by(lists.c.id.desc())
# Adding nothing keeps the planner off the indexes on list_id and status, so that it takes the keys.
_BY_KEY = (
    rowsets.among(_m.list_key, "keys"),
    _m.list_id + 0 >= bindparam("since_id"),
)
_HELD = select(_NOT_VOID.label("counts"), *(_m[name] for name in Held._fields[1:])).where(*_BY_KEY)
_KEYS_BY_ID = select(_m.id, _m.list_key).where(*_BY_KEY)
_STATUS = _m.status.concat("")
_IS_PENDING = _STATUS.in_([constant(Status.QUEUED), constant(Status.SENDING)])
_IS_LOST = constant(Status.UNKNOWN) == _STATUS
_HAS_BOUNCED = (constant(Status.QUEUED) == _STATUS) & (func.coalesce(_m.detail, "") != "")
_HAS_FAILED = (_m.updated_at > bindparam("since")) & (_IS_LOST | _HAS_BOUNCED)
_UNSETTLED = (
    select(_m.id)
    .add_columns(_m.partner, _IS_PENDING.label("is_pending"), _HAS_FAILED.label("has_failed"))
    .add_columns(_m.detail)
    .where(rowsets.among(_m.id, "ids"), _IS_PENDING | _IS_LOST)
)


def take_lock(connection: Connection) -> None:
    lock(connection, _LOCK)


def runs(connection: Connection, /, **where: Any) -> list[Run]:
    """The latest first."""
    return [Run(*row) for row in connection.execute(_RUNS.filter_by(**where))]


def next_id(connection: Connection) -> int:
    return (connection.scalar(select(func.max(lists.c.id))) or 0) + 1


def unfinished(history: Sequence[Run]) -> list[Run]:
    """Those of a file's runs that came after its last finished one."""
    return list(itertools.takewhile(lambda run: run.ended != FINISHED, history))


def held(
    connection: Connection,
    keys: Sequence[str],
    since_id: int,
    *,
    void: bool = False,
    apart: Collection[int] = (),
) -> dict[str, Held]:
    """The latest message with each key. With `void`, a void one will do if there is no other.

    The lists in `apart` are not looked in.
    """
    latest: dict[str, Held] = {}
    for each in map(Held._make, _by_key(connection, _HELD, keys, since_id)):
        if (void or each.counts) and each.list_id not in apart:
            other = latest.get(each.list_key)
            latest[each.list_key] = max(each, other) if other else each
    return latest


def keys_by_id(connection: Connection, keys: Sequence[str], since_id: int) -> dict[int, str]:
    """The messages that have these keys, whatever their status."""
    return dict(_by_key(connection, _KEYS_BY_ID, keys, since_id))


def unsettled(connection: Connection, ids: Sequence[int], since: float) -> list[Unsettled]:
    """Those that are on their way or `unknown`. A failure counts if it came after `since`."""
    found = rowsets.fetch(connection, _UNSETTLED, {"ids": ids, "since": since})
    return list(map(Unsettled._make, found))


def _by_key(
    connection: Connection, query: Select[Any], keys: Sequence[str], since_id: int
) -> Iterator[Any]:
    for chunk in chunks(keys, _KEYS_AT_A_TIME):
        yield from rowsets.fetch(connection, query, {"keys": chunk, "since_id": since_id})


def without_replaced(connection: Connection, ids: Sequence[int]) -> list[int]:
    """Leave out the rejected messages that a later run of their list has queued anew."""
    take_lock(connection)
    later = messages.alias("later").c
    is_replaced = select(later.id).where(later.list_key == _m.list_key, later.id > _m.id).exists()
    query = select(_m.id).where(_NOT_VOID | ~is_replaced)
    return [
        each for part in chunks(ids) for each in connection.scalars(query.where(_m.id.in_(part)))
    ]


def held_by(connection: Connection, list_id: int) -> Sequence[Any]:
    """The key, receiver and status of each of a list's messages that is not void."""
    query = select(_m.list_key, _m.receiver, _m.status).where(_m.list_id == list_id, _NOT_VOID)
    return connection.execute(query).all()


def with_status(
    connection: Connection, list_ids: Sequence[int], status: Status, **where: Any
) -> list[int]:
    query = select(_m.id).filter_by(status=status.value, **where)
    return [each for id_ in list_ids for each in connection.scalars(query.filter_by(list_id=id_))]


def begin(connection: Connection, wanted: Run, now: float, policy: Policy) -> Run:
    """Start or join a run, in place of any other unfinished one of the same file."""
    take_lock(connection)
    values = wanted._asdict()
    del values["id"]
    connection.execute(insert_if_new(connection, lists), values)
    (run,) = runs(connection, fingerprint=wanted.fingerprint, run=wanted.run)
    if run.ended:  # by another command, since this one looked
        return run
    withdraw(connection, wanted.name, now, policy, spare=run.id)
    # Whoever resumes a list has mended something, and need not wait out the backoff.
    resting = (_m.list_id == run.id, _m.send_at > now, ~blocking.IS_BLOCKED)
    connection.execute(update(messages).where(*resting).values(send_at=now))
    return run


def withdraw(
    connection: Connection, name: str, now: float, policy: Policy, spare: int | None = None
) -> Cancellation:
    """End a file's unfinished runs, and cancel what they have in the queue."""
    take_lock(connection)
    ids = [run.id for run in unfinished(runs(connection, name=name)) if run.id != spare]
    return cancel(connection, ids, None, now, policy)


def cancel(
    connection: Connection, ids: Sequence[int], actor: str | None, now: float, policy: Policy
) -> Cancellation:
    """End these lists: queue no more of their rows, cancel what is queued, and lift their pauses.

    It can be repeated, to catch messages that a failed attempt has put back in the queue.
    """
    take_lock(connection)
    running = update(lists).where(lists.c.id.in_(ids), lists.c.ended.is_(None))
    stopped = connection.scalars(running.values(ended=WITHDRAWN).returning(lists.c.id)).all()
    queued = with_status(connection, ids, Status.QUEUED)
    detail = "withdrawn with the rest of its list" + (f", by {actor}" if actor else "")
    cancelled = transitions.apply(connection, Change.WITHDRAW, queued, now, policy, detail)
    in_flight = with_status(connection, ids, Status.SENDING)
    if not in_flight:  # one that comes back to the queue must find its list's pause still there
        pauses.end_with_lists(connection, ids, now)
    return Cancellation(sorted(stopped), [row.id for row in cancelled], len(in_flight))


def give_up(connection: Connection, ids: Sequence[int], now: float, policy: Policy) -> Any:  # SHIM
    done: Any = cancel(connection, ids, None, now, policy)
    return done._replace(cancelled=len(done.cancelled))


def enqueue(
    connection: Connection,
    list_id: int,
    rules: Rulebook,
    entries: Sequence[tuple[str, Message]],
    *,
    most: int,
    spared: Collection[str],
    now: float,
    policy: Policy,
    ignores_opt_outs: bool = False,
) -> Run:
    """Move on by `most` of the list's keys and messages, queueing all but those `spared`."""
    take_lock(connection)
    (run,) = runs(connection, id=list_id)
    chunk = entries[run.enqueued : run.enqueued + most]
    if run.ended or not chunk:
        return run
    return move_on(
        connection,
        run,
        rules,
        [(key, each) for key, each in chunk if key not in spared],
        to=run.enqueued + len(chunk),
        now=now,
        policy=policy,
        ignores_opt_outs=ignores_opt_outs,
    )


def move_on(
    connection: Connection,
    run: Run,
    rules: Rulebook,
    chunk: Sequence[tuple[str, Message]],
    *,
    to: int,
    now: float,
    policy: Policy,
    ignores_opt_outs: bool,
    apart: Collection[int] = (),
) -> Run:
    """Queue `chunk`, and set the list's position. `run` must have been read under the lock."""
    earlier = held(connection, [key for key, _ in chunk], run.since_id, apart=apart)
    own = {"list_id": run.id, "ignores_opt_outs": ignores_opt_outs or None}
    fresh: _Rows = []
    for key, message in chunk:
        if key not in earlier:
            priority = rules.priority(message)
            row = intake.queued_row(rules.partner, message, new_reference(), now, rules, priority)
            row.update(own, list_key=key)
            fresh.append((row, message))
    if not ignores_opt_outs:
        fresh = _without_opted_out(connection, fresh, now, policy)
    _queue(connection, rules, fresh, now)
    connection.execute(update(lists).filter_by(id=run.id).values(enqueued=to))
    return run._replace(enqueued=to)


def _without_opted_out(connection: Connection, fresh: _Rows, now: float, policy: Policy) -> _Rows:
    """Those are stored as `suppressed`, so that each row has a result, and count towards no cap."""
    people = consent.opted_out(connection, None, (message.to for _, message in fresh))
    if not people:
        return fresh
    rowsets.insert(connection, messages, [row for row, message in fresh if message.to in people])
    consent.suppress_queued(connection, list(people), now, policy)
    return [(row, message) for row, message in fresh if message.to not in people]


def _queue(connection: Connection, rules: Rulebook, fresh: _Rows, now: float) -> None:
    """Queue the rows. One that a rule refuses is stored as `rejected`, so that it has a result."""
    admission = Admission(connection, [(rules, [message for _, message in fresh])], now)
    for row, message in fresh:
        row["detail"] = None
        try:
            admission.admit(rules, message)
        except Refused as error:
            row.update(_REFUSED, detail=str(error), secret=row["secret"] and ERASED)
    admission.save()
    if fresh:
        rowsets.insert(connection, messages, [row for row, _ in fresh])


def finish(connection: Connection, list_id: int, now: float) -> None:
    connection.execute(update(lists).filter_by(id=list_id, ended=None).values(ended=FINISHED))
    pauses.end_with_lists(connection, [list_id], now)
