"""Staging: a list's rows wait here, and are fed to the outbox a few at a time.

Invariants:
- Rows are written in many transactions, and none is sent until `attach` ties them to a list.
- A list has one staging at a time. Resuming it stages its rows anew, in place of the old ones.
- Rows are queued under the lists' lock, from the list's own position. Any process may do it.
- A row's message, which may be secret, is erased when it is queued or its list ends.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, select, update

from pswsoap.model.records import message_from_record
from pswsoap.rules import Rulebook
from pswsoap.settings import Policy
from pswsoap.store.database import rowsets, schema
from pswsoap.store.database.schema import upload_rows, uploads
from pswsoap.store.database.sql import chunks, from_json
from pswsoap.store.outbox import lists
from pswsoap.store.outbox.lists import StoredList
from pswsoap.store.statuses import ERASED

_ABANDONED_SECONDS = 3600
_DELETED_AT_A_TIME = 5000

_u, _r, _l, _m = uploads.c, upload_rows.c, schema.lists.c, schema.messages.c


class Staging(NamedTuple):
    """The terms on which a list's rows are staged."""

    id: int
    ticket: str
    """An idempotency key. However often one approval is repeated, it makes one list."""
    partner: str
    actor: str
    start_at: float
    ignores_opt_outs: bool
    created_at: float
    by_command: bool | None = None
    """Only the command feeds the list, so that stopping the command stops the list."""
    template: str | None = None
    sender: str | None = None
    plain_punctuation: bool | None = None
    list_id: int | None = None
    closed_at: float | None = None


_ATTACHED = (
    select(*(_u[name] for name in Staging._fields)).where(_u.list_id.is_not(None)).order_by(_u.id)
)
_OPEN = _ATTACHED.where(_u.closed_at.is_(None))
_IS_WAITING = _r.payload.is_not(None)
_FOR_SERVICE = _OPEN.join(schema.lists, _l.id == _u.list_id).where(
    _u.by_command.is_not(True) | _l.ended.is_not(None)
)
_AHEAD = (_r.upload_id == bindparam("staging"), _r.position >= bindparam("start"), _IS_WAITING)
_NEXT_ROWS = (
    select(_r.position, _r.list_key, _r.payload)
    .where(*_AHEAD)
    .order_by(_r.position)
    .limit(bindparam("most"))
    .with_for_update()
)
_ERASE_QUEUED = (
    update(upload_rows).where(*_AHEAD, _r.position < bindparam("end")).values(payload=None)
)


def find(connection: Connection, /, **where: Any) -> Staging | None:
    """Return the staging with these values, among those that are attached to a list."""
    row = connection.execute(_ATTACHED.filter_by(**where)).first()
    return Staging(*row) if row else None


def for_service(connection: Connection) -> list[Staging]:
    """Return those that the service is to feed, or to close after a cancellation."""
    return [Staging(*row) for row in connection.execute(_FOR_SERVICE)]


def unfinished(connection: Connection) -> list[Staging]:
    """Return those whose lists have rows left to queue."""
    running = select(_l.id).where(_l.ended.is_(None), _l.enqueued < _l.total)
    return [Staging(*row) for row in connection.execute(_OPEN.where(_u.list_id.in_(running)))]


def closed_since(connection: Connection, since: float) -> set[int]:
    """Return the ids of the lists that were closed after a time."""
    return set(connection.scalars(select(_u.list_id).where(_u.closed_at > since)))


def waiting_rows(connection: Connection, staged: Staging, stored: StoredList) -> Sequence[Any]:
    """Return the key and the receiver of each row that a list has yet to queue."""
    query = select(_r.list_key, _r.receiver).where(*_AHEAD)
    return connection.execute(query, {"staging": staged.id, "start": stored.enqueued}).all()


def spared_keys(connection: Connection, staged: Staging) -> Sequence[str]:
    """Return the keys of the rows that were left out though they had not been sent before."""
    query = select(_r.list_key).where(_r.upload_id == staged.id, _r.spared)
    return connection.scalars(query).all()


def create(connection: Connection, wanted: Staging) -> Staging:
    values = wanted._asdict()
    del values["id"]
    return wanted._replace(
        id=connection.execute(uploads.insert().returning(_u.id), values).scalar_one()
    )


def add_rows(connection: Connection, rows: Sequence[dict[str, Any]]) -> None:
    rowsets.insert(connection, upload_rows, rows)


def spare(connection: Connection, staged: Staging, positions: Collection[int]) -> None:
    """Leave out the rows at these positions."""
    for part in chunks(list(positions)):
        theirs = update(upload_rows).where(_r.upload_id == staged.id, _r.position.in_(part))
        connection.execute(theirs.values(payload=None, spared=True))


def attach(connection: Connection, staged: Staging, list_id: int) -> None:
    """Give a list these rows, in place of any that it had. The caller has the lists' lock."""
    _detach(connection, _u.list_id == list_id)
    connection.execute(update(uploads).filter_by(id=staged.id).values(list_id=list_id))


def feed(
    connection: Connection,
    list_id: int,
    window: int,
    rules: Rulebook,
    now: float,
    policy: Policy,
) -> None:
    """Queue a list's next rows, until it has `window` messages pending."""
    lists.take_lock(connection)
    stored = lists.get(connection, list_id)
    staged = find(connection, list_id=list_id, partner=rules.partner)  # it may have been moved
    if not (stored and staged) or stored.ended:
        return
    room = window - lists.backlog(connection, list_id, staged.partner).pending
    ahead = {"staging": staged.id, "start": stored.enqueued}
    rows = connection.execute(_NEXT_ROWS, ahead | {"most": max(room, 0)}).all()
    if room <= 0 or any(payload == ERASED for _, _, payload in rows):
        return
    end = rows[-1].position + 1 if len(rows) == room else stored.total
    lists.enqueue(
        connection,
        stored,
        rules,
        [(key, message_from_record(from_json(payload))) for _, key, payload in rows],
        position=end,
        ignores_opt_outs=staged.ignores_opt_outs,
        now=now,
        policy=policy,
    )
    connection.execute(_ERASE_QUEUED, ahead | {"end": end})


def erase_secrets(connection: Connection, staging_id: int) -> None:
    """Erase the messages that wait. Their rows stay, and hold the list up until it is resumed."""
    waiting = update(upload_rows).where(_r.upload_id == staging_id, _IS_WAITING)
    connection.execute(waiting.values(payload=ERASED))


def discard(connection: Connection, staging_id: int) -> bool:
    """Delete some of a staging, and return whether there is more."""
    lists.take_lock(connection)
    _detach(connection, _u.id == staging_id)  # or a feeder would pass over the missing rows
    theirs = _r.upload_id == staging_id
    some = select(_r.number_in_file).where(theirs).limit(_DELETED_AT_A_TIME)
    if connection.execute(delete(upload_rows).where(theirs, _r.number_in_file.in_(some))).rowcount:
        return True
    connection.execute(delete(uploads).filter_by(id=staging_id))
    return False


def abandoned(connection: Connection, now: float) -> list[int]:
    """Return the ids of those that a process left half written, or half deleted."""
    is_old = _u.created_at < now - _ABANDONED_SECONDS
    return list(connection.scalars(select(_u.id).where(_u.list_id.is_(None), is_old)))


def purge(connection: Connection, before: float) -> bool:
    """Delete some of what is older than a time, and return whether there may be more.

    That includes the rows of a command's list that was never finished, since its file has them.
    """
    recent = select(_m.id).where(_m.list_id == _u.list_id, _m.created_at >= before)
    is_left = _u.by_command & _u.closed_at.is_(None) & (_u.created_at < before) & ~recent.exists()
    old = connection.scalar(select(func.min(_u.id)).where((_u.closed_at < before) | is_left))
    if old:
        discard(connection, old)
    return bool(old)


def stop_all(connection: Connection) -> None:
    """Stop the lists that the service feeds. A restored store does not know how far they came."""
    theirs = _l.id.in_(select(_u.list_id).where(_u.by_command.is_not(True)))
    running = update(schema.lists).where(theirs, _l.ended.is_(None))
    connection.execute(running.values(ended=lists.CANCELLED))


def _detach(connection: Connection, which: ColumnElement[bool]) -> None:
    connection.execute(update(uploads).where(which).values(list_id=None))
