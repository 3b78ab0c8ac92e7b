"""Lists that were uploaded in the console. Their rows wait here, and the service queues them.

Invariants:
- Rows are written a few at a time, and nothing is sent until `attach` ties them to a list.
- A ticket, which names one filled-in form, is attached once. So is a list.
- Rows are queued under the lists' lock, from the list's own position. Any node may do it.
- A row's message, which may be secret, is erased when it is queued or its list ends.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from pswsoap.model.records import message_from_record
from pswsoap.rules import Rulebook
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets, schema
from pswsoap.store.database.schema import messages, upload_rows, uploads
from pswsoap.store.database.sql import chunks, from_json
from pswsoap.store.outbox import lists
from pswsoap.store.outbox.lists import Run
from pswsoap.store.statuses import Status

_ABANDONED_SECONDS = 3600
_UNKNOWN_BORNE = 100
_AT_A_TIME = 5000

_u, _r, _m = uploads.c, upload_rows.c, messages.c


class Upload(NamedTuple):
    id: int
    ticket: str
    partner: str
    actor: str
    start_at: float
    ignores_opt_outs: bool
    created_at: float
    list_id: int | None = None
    closed_at: float | None = None


_UPLOADS = select(*(_u[name] for name in Upload._fields)).order_by(_u.id)
_ATTACHED = _UPLOADS.where(_u.list_id.is_not(None))
_OPEN = _ATTACHED.where(_u.closed_at.is_(None))


def find(connection: Connection, /, **where: Any) -> Upload | None:
    """Among those that are attached to a list."""
    row = connection.execute(_ATTACHED.filter_by(**where)).first()
    return Upload(*row) if row else None


def still_open(connection: Connection) -> list[Upload]:
    return [Upload(*row) for row in connection.execute(_OPEN)]


def unfinished(connection: Connection) -> list[Upload]:
    """Return those whose lists have rows left to queue."""
    runs = schema.lists.c
    running = select(runs.id).where(runs.ended.is_(None), runs.enqueued < runs.total)
    return [Upload(*row) for row in connection.execute(_OPEN.where(_u.list_id.in_(running)))]


def waiting_keys(connection: Connection, but_for: Collection[int]) -> set[str]:
    """Of the messages that have yet to be queued, in all lists but these."""
    running = [run.id for run in lists.runs(connection, ended=None) if run.id not in but_for]
    theirs = _r.upload_id.in_(select(_u.id).where(_u.list_id.in_(running)))
    return set(connection.scalars(select(_r.list_key).where(theirs, _r.payload.is_not(None))))


def create(connection: Connection, wanted: Upload) -> Upload:
    values = wanted._asdict()
    del values["id"]
    return wanted._replace(
        id=connection.execute(uploads.insert().returning(_u.id), values).scalar_one()
    )


def add_rows(connection: Connection, upload: Upload, rows: Sequence[dict[str, Any]]) -> None:
    rowsets.insert(connection, upload_rows, [row | {"upload_id": upload.id} for row in rows])


def twin(connection: Connection, upload: Upload, wanted: Run) -> Upload | None:
    """The upload that got there first, with this ticket or this run. It takes the lists' lock."""
    lists.take_lock(connection)
    same = lists.runs(connection, fingerprint=wanted.fingerprint, run=wanted.run)
    by_run = find(connection, list_id=same[0].id) if same else None
    return find(connection, ticket=upload.ticket) or by_run


def attach(connection: Connection, upload: Upload, run: Run, spared: Collection[str]) -> None:
    for keys in chunks(list(spared)):
        _erase(connection, upload, _r.list_key.in_(keys))
    connection.execute(update(uploads).filter_by(id=upload.id).values(list_id=run.id))


def discard(connection: Connection, upload_id: int) -> bool:
    """Delete some of an upload. Return whether there is more."""
    theirs = _r.upload_id == upload_id
    some = select(_r.number_in_file).where(theirs).limit(_AT_A_TIME)
    if connection.execute(delete(upload_rows).where(theirs, _r.number_in_file.in_(some))).rowcount:
        return True
    connection.execute(delete(uploads).filter_by(id=upload_id))
    return False


def abandoned(connection: Connection, now: float) -> list[int]:
    """Those whose writing was cut short."""
    is_old = _u.created_at < now - _ABANDONED_SECONDS
    return list(connection.scalars(select(_u.id).where(_u.list_id.is_(None), is_old)))


def purge(connection: Connection, before: float) -> bool:
    """Delete some of what was closed before a time. Return whether there may be more."""
    old = connection.scalar(select(func.min(_u.id)).where(_u.closed_at < before))
    if old:
        discard(connection, old)
    return bool(old)


def give_up_all(connection: Connection) -> None:
    """Queue no more of any. For a restored store, which does not know how far they came."""
    theirs = schema.lists.c.id.in_(select(_u.list_id))
    running = update(schema.lists).where(theirs, schema.lists.c.ended.is_(None))
    connection.execute(running.values(ended=lists.WITHDRAWN))


def is_stalled(unknown: int, window: int) -> bool:
    """A gateway that takes messages and never answers must not use up the whole list."""
    return unknown >= max(window, _UNKNOWN_BORNE)


def room(connection: Connection, upload: Upload, window: int) -> int:
    """How many more of its messages the queue may have."""
    if is_stalled(_count(connection, upload, _m.status == Status.UNKNOWN.value), window):
        return 0
    return window - _queued(connection, upload)


def is_settled(connection: Connection, upload: Upload) -> bool:
    pending = _m.status.in_([Status.QUEUED.value, Status.SENDING.value])
    return not _queued(connection, upload) and not _count(connection, upload, pending)


def feed(
    connection: Connection, upload: Upload, window: int, rules: Rulebook, now: float, policy: Policy
) -> None:
    """Queue as many of the next rows as there is room for."""
    lists.take_lock(connection)
    if find(connection, id=upload.id, partner=rules.partner) is None:  # it has just been moved
        return
    (run,) = lists.runs(connection, id=upload.list_id)
    end = min(run.total, run.enqueued + room(connection, upload, window))
    if run.ended or end <= run.enqueued:
        return
    is_next = _r.position.between(run.enqueued, end - 1)
    query = select(_r.list_key, _r.payload).filter_by(upload_id=upload.id).order_by(_r.position)
    rows = connection.execute(query.where(is_next, _r.payload.is_not(None)).with_for_update())
    entries = [(key, message_from_record(from_json(payload))) for key, payload in rows]
    # Whoever began such a list chose to text people twice, whichever list gets to them first.
    in_spite_of_it = select(schema.lists.c.id).where(schema.lists.c.since_id > run.id)
    lists.move_on(
        connection,
        run,
        rules,
        entries,
        to=end,
        now=now,
        policy=policy,
        ignores_opt_outs=upload.ignores_opt_outs,
        apart=set(connection.scalars(in_spite_of_it)),
    )
    _erase(connection, upload, is_next)


def close(connection: Connection, upload: Upload, run: Run, now: float, policy: Policy) -> None:
    """For a list that has ended, or has nothing left to do.

    An attempt that fails puts its message back in the queue, so a cancelled list stays open
    until none is in flight.
    """
    if (
        run.ended == lists.WITHDRAWN
        and lists.cancel(connection, [run.id], None, now, policy).in_flight
    ):
        return
    lists.finish(connection, run.id, now)
    _erase(connection, upload, _r.payload.is_not(None))
    connection.execute(update(uploads).filter_by(id=upload.id).values(closed_at=now))


def _erase(connection: Connection, upload: Upload, which: ColumnElement[bool]) -> None:
    theirs = update(upload_rows).filter_by(upload_id=upload.id)
    connection.execute(theirs.where(which).values(payload=None))


def _queued(connection: Connection, upload: Upload) -> int:
    return _count(connection, upload, _m.partner == upload.partner, _m.send_at > 0)


def _count(connection: Connection, upload: Upload, *which: ColumnElement[bool]) -> int:
    # Adding nothing keeps the planner from reading all that the list has sent so far.
    query = select(func.count()).where(*which, _m.list_id + 0 == upload.list_id)
    return connection.execute(query).scalar_one()
