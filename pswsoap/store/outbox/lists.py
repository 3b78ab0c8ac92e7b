"""Recipient lists: how far each has come, and what it has sent to whom.

Invariants:
- A list's messages and its position are committed together.
- A message is queued only if no list from `since_id` on holds one with the same key. One lock
  covers the look and the insert, so this holds between processes too.
- A message that was rejected, suppressed or withdrawn from the queue surely reached nobody. It is
  void: it keeps no other list from sending the same.
"""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, bindparam, func, select, update

from pswsoap.model import Message
from pswsoap.rules import Refused, Rulebook
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import lists, messages
from pswsoap.store.database.sql import chunks, insert_if_new, lock, new_reference
from pswsoap.store.outbox import consent, intake, transitions
from pswsoap.store.outbox.entries import Entries
from pswsoap.store.statuses import ERASED, Change, Status

FINISHED = "finished"
WITHDRAWN = "withdrawn"
UNSENT = (Status.REJECTED, Status.SUPPRESSED)

_LOCK = "lists"
_WITHDRAWAL = "withdrawn with the rest of its list"
_REFUSED = {"status": Status.REJECTED.value, "send_at": None, "check_at": None}
_Rows = Sequence[tuple[dict[str, Any], Message]]
_m = messages.c
_NOT_VOID = _m.status.not_in([each.value for each in UNSENT]) & _m.detail.is_distinct_from(
    _WITHDRAWAL
)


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

    list_key: str
    list_id: int
    receiver: str
    partner: str
    reference: str
    status: str
    detail: str | None
    created_at: float
    updated_at: float

    @property
    def is_pending(self) -> bool:
        return self.status in (Status.QUEUED, Status.SENDING)


class Unsettled(NamedTuple):
    list_key: str
    partner: str
    status: str
    detail: str | None
    updated_at: float


class Withdrawal(NamedTuple):
    runs: int
    cancelled: int
    in_flight: int


_RUNS = select(*(lists.c[name] for name in Run._fields)).order_by(lists.c.id.desc())
_HELD = select(*(_m[name] for name in Held._fields))
# Adding nothing keeps the planner off the indexes on list_id and status, so that it takes the keys.
_BY_KEY = (
    rowsets.among(_m.list_key, "keys"),
    _m.list_id + 0 >= bindparam("since_id"),
)
_HELD_BY_KEY = select(_NOT_VOID.label("counts"), _m.id, *_HELD.selected_columns).where(*_BY_KEY)
_UNSETTLED = select(*(_m[name] for name in Unsettled._fields)).where(
    *_BY_KEY,
    _m.status.concat("").in_([Status.QUEUED.value, Status.SENDING.value, Status.UNKNOWN.value]),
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
    found = _by_key(connection, _HELD_BY_KEY, keys, since_id)
    latest_last = (Held(*row[2:]) for row in sorted(found) if void or row[0])
    return {each.list_key: each for each in latest_last if each.list_id not in apart}


def unsettled(connection: Connection, keys: Sequence[str], since_id: int) -> list[Unsettled]:
    """Those that are on their way or `unknown`. It is asked often, so it reads little."""
    return [Unsettled(*row) for row in _by_key(connection, _UNSETTLED, keys, since_id)]


def _by_key(
    connection: Connection, query: Select[Any], keys: Sequence[str], since_id: int
) -> list[Any]:
    asked = ({"keys": chunk, "since_id": since_id} for chunk in chunks(keys))
    return [row for each in asked for row in rowsets.fetch(connection, query, each)]


def without_replaced(connection: Connection, ids: Sequence[int]) -> list[int]:
    """Leave out the rejected messages that a later run of their list has queued anew."""
    take_lock(connection)
    later = messages.alias("later").c
    is_replaced = select(later.id).where(later.list_key == _m.list_key, later.id > _m.id).exists()
    query = select(_m.id).where(_NOT_VOID | ~is_replaced)
    return [
        each for part in chunks(ids) for each in connection.scalars(query.where(_m.id.in_(part)))
    ]


def held_by(connection: Connection, list_id: int) -> list[Held]:
    return [Held(*row) for row in connection.execute(_HELD.where(_m.list_id == list_id, _NOT_VOID))]


def with_status(connection: Connection, list_ids: Sequence[int], status: Status) -> list[int]:
    query = select(_m.id).filter_by(status=status.value)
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
    resting = (_m.list_id == run.id, _m.send_at > now, _m.waits_for.is_(None))
    connection.execute(update(messages).where(*resting).values(send_at=now))
    return run


def withdraw(
    connection: Connection, name: str, now: float, policy: Policy, spare: int | None = None
) -> Withdrawal:
    """End a file's unfinished runs, and cancel what they have in the queue."""
    take_lock(connection)
    ids = [run.id for run in unfinished(runs(connection, name=name)) if run.id != spare]
    return give_up(connection, ids, now, policy)


def give_up(connection: Connection, ids: Sequence[int], now: float, policy: Policy) -> Withdrawal:
    """End these runs, and cancel what they have in the queue."""
    take_lock(connection)
    connection.execute(update(lists).where(lists.c.id.in_(ids)).values(ended=WITHDRAWN))
    queued = with_status(connection, ids, Status.QUEUED)
    cancelled = transitions.apply(connection, Change.CANCEL, queued, now, policy, _WITHDRAWAL)
    return Withdrawal(len(ids), len(cancelled), len(with_status(connection, ids, Status.SENDING)))


def enqueue(
    connection: Connection,
    list_id: int,
    partner: str,
    entries: Sequence[tuple[str, Message]],
    *,
    most: int,
    spared: Collection[str],
    now: float,
    policy: Policy,
    ignores_opt_outs: bool = False,
    rules: Rulebook | None = None,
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
        partner,
        [(key, each) for key, each in chunk if key not in spared],
        to=run.enqueued + len(chunk),
        now=now,
        policy=policy,
        ignores_opt_outs=ignores_opt_outs,
        rules=rules,
    )


def move_on(
    connection: Connection,
    run: Run,
    partner: str,
    chunk: Sequence[tuple[str, Message]],
    *,
    to: int,
    now: float,
    policy: Policy,
    ignores_opt_outs: bool,
    rules: Rulebook | None,
    apart: Collection[int] = (),
) -> Run:
    """Queue `chunk`, and set the list's position. `run` must have been read under the lock."""
    earlier = held(connection, [key for key, _ in chunk], run.since_id, apart=apart)
    own = {"list_id": run.id, "ignores_opt_outs": ignores_opt_outs or None}
    fresh: _Rows = [
        (
            intake.queued_row(partner, each, new_reference(), now, rules) | own | {"list_key": key},
            each,
        )
        for key, each in chunk
        if key not in earlier
    ]
    if not ignores_opt_outs:
        fresh = _without_opted_out(connection, fresh, now, policy)
    _queue(Entries(connection, [(rules, [each for _, each in fresh])], now), fresh)
    connection.execute(update(lists).filter_by(id=run.id).values(enqueued=to))
    return run._replace(enqueued=to)


def _without_opted_out(connection: Connection, fresh: _Rows, now: float, policy: Policy) -> _Rows:
    """Those are stored as `suppressed`, so that each row has a result, and count towards no cap."""
    people = consent.opted_out(connection, None, (message.to for _, message in fresh))
    if rows := [row for row, message in fresh if message.to in people]:
        rowsets.insert(connection, messages, rows)
        consent.suppress_queued(connection, list(people), now, policy)
    return [(row, message) for row, message in fresh if message.to not in people]


def _queue(entries: Entries, fresh: _Rows) -> None:
    """One that a cap has no room for is stored as `rejected`, so that its row has a result."""
    refused = []
    for row, message in fresh:
        try:
            entries.require_room(row["partner"], message)
        except Refused as error:
            refused.append(
                row | _REFUSED | {"detail": str(error), "secret": row["secret"] and ERASED}
            )
        else:
            entries.add(row, message)
    entries.write()
    if refused:
        rowsets.insert(entries.connection, messages, refused)


def finish(connection: Connection, list_id: int) -> None:
    connection.execute(update(lists).filter_by(id=list_id, ended=None).values(ended=FINISHED))
