"""How far lists have come, and what became of their rows."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from pswsoap.store.blocking import Reason, blocked_by
from pswsoap.store.database import schema
from pswsoap.store.database.schema import messages, upload_rows, uploads
from pswsoap.store.outbox import lists, staging
from pswsoap.store.outbox.lists import StoredList
from pswsoap.store.outbox.staging import Staging

_m, _r, _u = messages.c, upload_rows.c, uploads.c


class ListEntry(NamedTuple):
    """A list, with the terms that it is sent on."""

    stored: StoredList
    staged: Staging | None
    """None if its rows have been purged, or the command of an older release sent it."""
    partner: str | None
    """None if it has neither staged rows nor a message."""


def latest(connection: Connection, most: int, before: int | None = None) -> list[ListEntry]:
    older = [schema.lists.c.id < before] if before else []
    return [_entry(connection, each) for each in lists.find(connection, *older, limit=most)]


def one(connection: Connection, list_id: int) -> ListEntry | None:
    stored = lists.get(connection, list_id)
    return _entry(connection, stored) if stored else None


def with_latest_templates(connection: Connection, most: int) -> list[ListEntry]:
    """Return the latest list with each template, the latest first."""
    last = func.max(_u.list_id)
    query = select(last).where(_u.template.is_not(None), _u.list_id.is_not(None))
    ids = connection.scalars(query.group_by(_u.template).order_by(last.desc()).limit(most)).all()
    return [entry for each in ids if (entry := one(connection, each))]


def statuses(connection: Connection, list_id: int) -> Counter[str]:
    query = select(_m.status, func.count()).filter_by(list_id=list_id).group_by(_m.status)
    return Counter({row[0]: row[1] for row in connection.execute(query)})


def first_block(connection: Connection, list_id: int) -> str | None:
    """Return why a rule or a rejection breaker keeps a list's messages queued, if one does."""
    return _first_detail(connection, list_id, blocked_by(Reason.RULE) | blocked_by(Reason.BREAKER))


def first_unroutable(connection: Connection, list_id: int) -> str | None:
    """Return why no account can carry one of a list's queued messages, if that is so."""
    return _first_detail(connection, list_id, blocked_by(Reason.UNROUTABLE))


def first_failure(connection: Connection, list_id: int) -> str | None:
    """Return why an attempt failed on a message that is still to be sent, if there is one."""
    has_failed = (_m.attempts > 0) & _m.detail.is_not(None) & _m.waits_for.is_(None)
    return _first_detail(connection, list_id, _m.status.in_(lists.PENDING) & has_failed)


def first_text(connection: Connection, staged: Staging) -> str | None:
    query = select(_r.text).filter_by(upload_id=staged.id).where(_r.position.is_not(None))
    text: str | None = connection.scalar(query.order_by(_r.position).limit(1))
    return text


def bad_rows(connection: Connection, staged: Staging) -> int:
    query = select(func.count()).where(_r.upload_id == staged.id, _r.position.is_(None))
    return connection.execute(query.where(_r.error.is_not(None))).scalar_one()


def first_messages(
    connection: Connection, list_id: int, among: Sequence[str], most: int
) -> Sequence[Any]:
    """Return a list's first messages that have one of these statuses."""
    query = select(_m.reference, _m.receiver, _m.status, _m.detail).filter_by(list_id=list_id)
    return connection.execute(query.where(_m.status.in_(among)).order_by(_m.id).limit(most)).all()


def staged_rows(connection: Connection, staged: Staging) -> Sequence[Any]:
    """Return each row of the file, with the message that this list made of it, if it made one."""
    its_message = (_m.list_key == _r.list_key) & (_m.list_id == staged.list_id)
    own = (_r.number_in_file.label("row"), _r.position, _r.receiver, _r.text, _r.parts, _r.error)
    query = select(*own, _m.status, _m.reference, _m.detail).where(_r.upload_id == staged.id)
    joined = query.select_from(upload_rows.outerjoin(messages, its_message))
    return connection.execute(joined.order_by(_r.number_in_file)).all()


def all_messages(connection: Connection, list_id: int) -> Sequence[Any]:
    query = select(_m.receiver, _m.payload, _m.status, _m.reference, _m.detail)
    return connection.execute(query.filter_by(list_id=list_id).order_by(_m.id)).all()


def _first_detail(connection: Connection, list_id: int, which: Any) -> str | None:
    query = select(_m.detail).filter_by(list_id=list_id).where(which)
    detail: str | None = connection.scalar(query.order_by(_m.id).limit(1))
    return detail


def _entry(connection: Connection, stored: StoredList) -> ListEntry:
    if staged := staging.find(connection, list_id=stored.id):
        return ListEntry(stored, staged, staged.partner)
    partner = connection.scalar(select(_m.partner).filter_by(list_id=stored.id).limit(1))
    return ListEntry(stored, None, partner)
