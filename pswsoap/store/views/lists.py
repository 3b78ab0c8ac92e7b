"""How far lists have come, and what became of their rows."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, select

from pswsoap.store.blocking import Reason, blocked_by
from pswsoap.store.database.schema import lists, messages, upload_rows
from pswsoap.store.outbox import uploads
from pswsoap.store.outbox.lists import Run
from pswsoap.store.outbox.uploads import Upload

_m, _r = messages.c, upload_rows.c
_RUNS = select(*(lists.c[name] for name in Run._fields)).order_by(lists.c.id.desc())


@dataclass(frozen=True)
class Listed:
    run: Run
    upload: Upload | None
    """None for a list that the command sends."""
    partner: str | None
    """None if it has neither an upload nor a message."""


def latest(connection: Connection, most: int, before: int | None = None) -> list[Listed]:
    query = _RUNS.where(lists.c.id < before) if before else _RUNS
    return [_listed(connection, Run(*row)) for row in connection.execute(query.limit(most)).all()]


def one(connection: Connection, list_id: int) -> Listed | None:
    row = connection.execute(_RUNS.filter_by(id=list_id)).first()
    return _listed(connection, Run(*row)) if row else None


def statuses(connection: Connection, list_id: int) -> Counter[str]:
    query = select(_m.status, func.count()).filter_by(list_id=list_id).group_by(_m.status)
    return Counter({row[0]: row[1] for row in connection.execute(query)})


def why_held(connection: Connection, list_id: int) -> str | None:
    """Of the first message that a rule or a hold keeps in the queue."""
    is_held = blocked_by(Reason.RULE) | blocked_by(Reason.BREAKER)
    query = select(_m.detail).filter_by(list_id=list_id).where(is_held)
    reason: str | None = connection.scalar(query.order_by(_m.id).limit(1))
    return reason


def first_text(connection: Connection, upload: Upload) -> str | None:
    query = select(_r.text).filter_by(upload_id=upload.id).where(_r.position.is_not(None))
    text: str | None = connection.scalar(query.order_by(_r.position).limit(1))
    return text


def troubled(connection: Connection, list_id: int, among: list[str], most: int) -> list[Any]:
    query = select(_m.reference, _m.receiver, _m.status, _m.detail).filter_by(list_id=list_id)
    return list(connection.execute(query.where(_m.status.in_(among)).order_by(_m.id).limit(most)))


def uploaded_rows(connection: Connection, upload: Upload) -> list[Any]:
    """Each row of the file, with the message that this list made of it, if it made one."""
    its_message = (_m.list_key == _r.list_key) & (_m.list_id == upload.list_id)
    own = (_r.number_in_file.label("row"), _r.position, _r.receiver, _r.text, _r.parts, _r.error)
    query = select(*own, _m.status, _m.reference, _m.detail).where(_r.upload_id == upload.id)
    joined = query.select_from(upload_rows.outerjoin(messages, its_message))
    return list(connection.execute(joined.order_by(_r.number_in_file)))


def queued_rows(connection: Connection, list_id: int) -> list[Any]:
    query = select(_m.receiver, _m.payload, _m.status, _m.reference, _m.detail)
    return list(connection.execute(query.filter_by(list_id=list_id).order_by(_m.id)))


def _listed(connection: Connection, run: Run) -> Listed:
    if upload := uploads.find(connection, list_id=run.id):
        return Listed(run, upload, upload.partner)
    partner = connection.scalar(select(_m.partner).filter_by(list_id=run.id).limit(1))
    return Listed(run, None, partner)
