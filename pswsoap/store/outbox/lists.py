"""Lists: beginning and ending them, queueing their messages, and finding what they have sent.

Invariants:
- A list's messages and its position are committed together.
- A message is queued only if no list from `since_id` on has one that counts, with the same key.
  One lock covers the look and the insert, so this holds between processes too.
- A message counts unless it has ended without ever leaving. One that was in doubt still counts.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    bindparam,
    case,
    func,
    select,
    true,
    union_all,
    update,
)

from pswsoap.model import Message
from pswsoap.rules import Refused, Rulebook
from pswsoap.settings import Policy
from pswsoap.store import blocking, pauses, progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import lists, messages, upload_rows, uploads
from pswsoap.store.database.sql import chunks, constant, lock, new_reference, unindexed
from pswsoap.store.outbox import intake, opt_outs, transitions
from pswsoap.store.outbox.gate import Admission
from pswsoap.store.statuses import ERASED, Change, Status

FINISHED = "finished"
CANCELLED = "withdrawn"
REFUSED = (Status.REJECTED, Status.SUPPRESSED)
PENDING = (Status.QUEUED, Status.SENDING)

_KEYS_AT_A_TIME = 2000
_REJECTED_ROW = {"status": Status.REJECTED.value, "send_at": None, "check_at": None}
_Rows = list[tuple[dict[str, Any], Message]]


class StoredList(NamedTuple):
    """One sending of one list. It may take several commands to finish."""

    id: int
    fingerprint: str
    """A digest of its partner, its sender and its messages' keys, in order."""
    run: int
    """1 for the first list with this fingerprint, 2 for the next."""
    name: str
    total: int
    enqueued: int
    """How many of its rows have been queued or passed over."""
    since_id: int
    """What lists before this one have sent, it may send again."""
    ended: str | None
    created_at: float


class ListMessage(NamedTuple):
    """A list's message in the outbox. Of two with one key, the greater is the one to go by."""

    counts: bool
    id: int
    list_key: str
    list_id: int
    partner: str
    reference: str
    status: str
    detail: str | None
    created_at: float


class ListBacklog(NamedTuple):
    """What a list has in the outbox that the gateway has not answered for."""

    pending: int
    unknown: int
    failure: str | None
    """Why one of them has lately come back to the queue, been blocked or become `unknown`."""


class Cancellation(NamedTuple):
    stopped: list[int]
    """The lists that had not ended before."""
    cancelled: list[int]
    """The ids of the queued messages that were cancelled."""
    in_flight: int
    """How many are being sent just now, and so could not be."""


_m = messages.c


def _among(status: ColumnElement[str], *statuses: Status) -> ColumnElement[bool]:
    return status.in_([constant(each) for each in statuses])


def _backlog_query(*parts: ColumnElement[bool]) -> "Select[*tuple[Any, ...]]":
    rows = union_all(*(select(_m.status, _m.detail, _m.updated_at).where(each) for each in parts))
    status, detail, updated_at = rows.subquery().c
    has_failed = (updated_at > bindparam("since")) & (status != constant(Status.SENDING))
    return select(
        func.count(case((_among(status, *PENDING), 1))),
        func.count(case((_among(status, Status.UNKNOWN), 1))),
        func.max(case((has_failed, detail))),
    )


_COUNTS = ~_among(_m.status, *REFUSED, Status.CANCELLED, Status.EXPIRED) | (_m.doubts > 0)
_LISTS = select(*(lists.c[name] for name in StoredList._fields)).order_by(lists.c.id.desc())
# Adding 0 keeps the planner off the index on list_id, by which it would read all the list has sent.
_LIST_ID = _m.list_id + 0
_BY_KEY = select(_COUNTS.label("counts"), *(_m[name] for name in ListMessage._fields[1:])).where(
    rowsets.among(_m.list_key, "keys"), bindparam("since_id") <= _LIST_ID
)
_IN_LIST = bindparam("list_id") == _LIST_ID
# The partner's scheduled messages are no list's, and the index keeps them apart.
_IS_QUEUED = (_m.partner == bindparam("partner")) & (_m.admitted == true()) & (_m.send_at > 0)
_BACKLOG = _backlog_query(
    _IN_LIST & _IS_QUEUED,
    _IN_LIST & _among(_m.status, Status.SENDING, Status.UNKNOWN),
)
_BACKLOG_BY_ID = _backlog_query(
    rowsets.among(_m.id, "ids") & _among(unindexed(_m.status), *PENDING)
)


def take_lock(connection: Connection) -> None:
    """Keep others from beginning, feeding or ending any list until the transaction ends."""
    lock(connection, "lists")


def find(connection: Connection, /, *conditions: Any, limit: int | None = None) -> list[StoredList]:
    """Return the lists that meet the conditions, the latest first."""
    return [StoredList(*row) for row in connection.execute(_LISTS.where(*conditions).limit(limit))]


def get(connection: Connection, list_id: int) -> StoredList | None:
    row = connection.execute(_LISTS.filter_by(id=list_id)).first()
    return StoredList(*row) if row else None


def unfinished_versions(connection: Connection, name: str) -> list[StoredList]:
    """Return the lists of this name since its last finished one, the latest first."""
    finished = select(func.max(lists.c.id)).filter_by(name=name, ended=FINISHED)
    return find(connection, lists.c.name == name, lists.c.id > (connection.scalar(finished) or 0))


def messages_by_key(
    connection: Connection, keys: Sequence[str], since_id: int = 0
) -> Iterator[ListMessage]:
    """Yield the messages that have these keys, in any list from `since_id` on."""
    for chunk in chunks(keys, _KEYS_AT_A_TIME):
        found = rowsets.fetch(connection, _BY_KEY, {"keys": chunk, "since_id": since_id})
        yield from map(ListMessage._make, found)


def recipients(connection: Connection, list_id: int) -> Sequence[Any]:
    """Return the key, receiver, status and time of each of a list's messages that counts."""
    query = select(_m.list_key, _m.receiver, _m.status, _m.created_at).filter_by(list_id=list_id)
    return connection.execute(query.where(_COUNTS)).all()


def with_status(connection: Connection, list_ids: Sequence[int], *statuses: Status) -> list[int]:
    """Return the ids of these lists' messages that have one of these statuses."""
    query = select(_m.id).where(_among(_m.status, *statuses))
    return [each for id_ in list_ids for each in connection.scalars(query.filter_by(list_id=id_))]


def backlog(connection: Connection, list_id: int, partner: str, since: float = 0) -> ListBacklog:
    """Sum up a list's backlog. A failure is reported only if it came after `since`."""
    parameters = {"list_id": list_id, "partner": partner, "since": since}
    return ListBacklog._make(connection.execute(_BACKLOG, parameters).one())


def backlog_among(connection: Connection, ids: Sequence[int], since: float) -> ListBacklog:
    """Sum up those of these messages that are still pending."""
    return ListBacklog._make(connection.execute(_BACKLOG_BY_ID, {"ids": ids, "since": since}).one())


def recheck(connection: Connection, list_id: int, now: float) -> None:
    """Have the gate judge a list's blocked messages anew, as the settings may have changed."""
    blocking.unblock(connection, _m.list_id == list_id, now)


def without_replaced(connection: Connection, ids: Sequence[int]) -> list[int]:
    """Leave out the rejected messages that a later list has queued anew."""
    take_lock(connection)
    later = messages.alias("later").c
    is_replaced = select(later.id).where(later.list_key == _m.list_key, later.id > _m.id).exists()
    query = select(_m.id).where(_COUNTS | ~is_replaced)
    return [
        each for part in chunks(ids) for each in connection.scalars(query.where(_m.id.in_(part)))
    ]


def twin(connection: Connection, wanted: StoredList) -> StoredList | None:
    """Return the stored list that has the fingerprint and the run of `wanted`, if there is one."""
    same = (lists.c.fingerprint == wanted.fingerprint, lists.c.run == wanted.run)
    return next(iter(find(connection, *same)), None)


def create(connection: Connection, wanted: StoredList) -> StoredList:
    values = wanted._asdict()
    del values["id"]
    return wanted._replace(
        id=connection.execute(lists.insert().returning(lists.c.id), values).scalar_one()
    )


def retry_now(connection: Connection, list_id: int, now: float) -> None:
    """Make a list's messages due that are waiting out a backoff."""
    resting = (_m.list_id == list_id, _m.send_at > now, ~blocking.IS_BLOCKED)
    connection.execute(update(messages).where(*resting).values(send_at=now))


def enqueue(
    connection: Connection,
    stored: StoredList,
    rules: Rulebook,
    entries: Sequence[tuple[str, Message]],
    *,
    position: int,
    ignores_opt_outs: bool,
    now: float,
    policy: Policy,
) -> None:
    """Queue messages, given with their keys, and move the list on to `position`.

    `stored` must have been read under the lock.
    """
    # Whoever began such a list chose to text people twice, whichever list gets to them first.
    repeats = {each.id for each in find(connection, lists.c.since_id > stored.id)}
    earlier = messages_by_key(connection, [key for key, _ in entries], stored.since_id)
    taken = {each.list_key for each in earlier if each.counts and each.list_id not in repeats}
    own = {"list_id": stored.id, "ignores_opt_outs": ignores_opt_outs or None}
    fresh: _Rows = []
    for key, message in entries:
        if key not in taken:
            row = intake.queued_row(rules.partner, message, new_reference(), now, rules)
            row.update(own, list_key=key)
            fresh.append((row, message))
    if not ignores_opt_outs:
        fresh = _suppress_opted_out(connection, fresh, now, policy)
    _admit(connection, rules, fresh, now)
    connection.execute(update(lists).filter_by(id=stored.id).values(enqueued=position))


def _suppress_opted_out(connection: Connection, fresh: _Rows, now: float, policy: Policy) -> _Rows:
    """Store the opted-out rows as `suppressed`, which uses up no cap. Return the others."""
    people = opt_outs.opted_out(connection, None, (message.to for _, message in fresh))
    if not people:
        return fresh
    rowsets.insert(connection, messages, [row for row, message in fresh if message.to in people])
    opt_outs.suppress_queued(connection, list(people), now, policy)
    return [(row, message) for row, message in fresh if message.to not in people]


def _admit(connection: Connection, rules: Rulebook, fresh: _Rows, now: float) -> None:
    """Queue the rows. One that a rule refuses is stored as `rejected`, so that it has a result."""
    admission = Admission(connection, [(rules, [message for _, message in fresh])], now)
    for row, message in fresh:
        row["detail"] = None
        try:
            admission.admit(rules, message)
        except Refused as error:
            row.update(_REJECTED_ROW, detail=str(error), secret=row["secret"] and ERASED)
    admission.save()
    if fresh:
        rowsets.insert(connection, messages, [row for row, _ in fresh])
        progress.note_steps(connection, ((row["reference"], row["status"]) for row, _ in fresh))


def finish(connection: Connection, list_id: int, now: float) -> bool:
    """End a list whose rows are all queued, unless a message is pending. Return whether it did."""
    take_lock(connection)
    pending = select(_m.id).where(_m.list_id == list_id, _among(unindexed(_m.status), *PENDING))
    if connection.scalar(pending.limit(1)):
        return False
    ended = _end(connection, [list_id], FINISHED)
    _close(connection, [list_id], now)
    return bool(ended)


def cancel(
    connection: Connection, ids: Sequence[int], actor: str | None, now: float, policy: Policy
) -> Cancellation:
    """End these lists: queue no more of their rows, cancel what is queued, and lift their pauses.

    It can be repeated, to catch messages that a failed attempt has put back in the queue.
    """
    take_lock(connection)
    stopped = _end(connection, ids, CANCELLED)
    queued = with_status(connection, ids, Status.QUEUED)
    detail = "cancelled with the rest of its list" + (f", by {actor}" if actor else "")
    cancelled = transitions.apply(connection, Change.WITHDRAW, queued, now, policy, detail)
    # One that comes back to the queue must find its list's pause still there.
    if not (in_flight := with_status(connection, ids, Status.SENDING)):
        _close(connection, ids, now)
    return Cancellation(stopped, [row.id for row in cancelled], len(in_flight))


def _end(connection: Connection, ids: Sequence[int], how: str) -> list[int]:
    running = update(lists).where(lists.c.id.in_(ids), lists.c.ended.is_(None))
    return sorted(connection.scalars(running.values(ended=how).returning(lists.c.id)))


def _close(connection: Connection, ids: Sequence[int], now: float) -> None:
    """Lift the pauses of lists that have ended, and erase the messages that they never queued."""
    pauses.end_with_lists(connection, ids, now)
    still_open = update(uploads).where(uploads.c.list_id.in_(ids), uploads.c.closed_at.is_(None))
    for id_ in connection.scalars(still_open.values(closed_at=now).returning(uploads.c.id)).all():
        waiting = (upload_rows.c.upload_id == id_, upload_rows.c.payload.is_not(None))
        connection.execute(update(upload_rows).where(*waiting).values(payload=None))
