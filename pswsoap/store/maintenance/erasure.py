"""Erasing: by age, and by person. What a message came to stays in the usage."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, func, select, update

from pswsoap.store import audit, refusals
from pswsoap.store.database import schema
from pswsoap.store.database.schema import (
    actions,
    dialogues,
    erasures,
    events,
    history,
    idempotency,
    lost_attempts,
    messages,
    opt_ins,
    opt_outs,
    originals,
    replays,
    unreadable,
    upload_rows,
)
from pswsoap.store.database.sql import chunks, digest, insert_or_replace
from pswsoap.store.maintenance import counting
from pswsoap.store.outbox import matching, staging
from pswsoap.store.outbox.reconcile import ANYONE
from pswsoap.store.statuses import UNFINISHED, Status
from pswsoap.store.views.metering import Meter

_AT_A_TIME = 500
_BY_DEFAULTS = Meter()
_FINISHED = [status.value for status in Status if status not in UNFINISHED]


@dataclass(frozen=True)
class Erased:
    messages: int
    events: int
    unreadable: int


def purge_keys(connection: Connection, now: float) -> None:
    connection.execute(delete(idempotency).where(idempotency.c.expires_at <= now))


def purge(connection: Connection, before: float, meter: Meter = _BY_DEFAULTS) -> bool:
    """Delete some of what was finished before a time. Return whether there may be more."""
    counting.lock_usage(connection)
    matching.lock_for_references(connection)  # before any message is locked
    m, e = messages.c, events.c
    finished = (m.status.in_(_FINISHED), m.check_at.is_(None), m.updated_at < before)
    old_messages = _some(connection, messages, m.created_at < before, *finished)
    is_done = e.push_at.is_(None) & e.dead_at.is_(None)
    # Their events go first, as one that outlives its message must be indexed by its number.
    theirs = e.message_reference.in_(select(m.reference).where(m.id.in_(old_messages)))
    connection.execute(delete(events).where(theirs, is_done, e.received_at + 0 < before))
    _delete_messages(connection, old_messages, meter)
    old_events = _some(connection, events, e.received_at < before, is_done)
    connection.execute(delete(events).where(e.id.in_(old_events)))
    if _AT_A_TIME in (len(old_messages), len(old_events)) or staging.purge(connection, before):
        return True
    in_use = select(e.id).where(e.original_key == originals.c.key).exists()
    connection.execute(delete(originals).where(~in_use))
    for column in (
        unreadable.c.received_at,
        erasures.c.at,
        actions.c.at,
        replays.c.at,
        schema.refusals.c.at,
    ):
        connection.execute(delete(column.table).where(column < before))
    is_kept = select(m.id).where(m.reference == dialogues.c.message_reference).exists()
    connection.execute(delete(dialogues).where(dialogues.c.at < before, ~is_kept))
    lost = lost_attempts.c
    connection.execute(delete(lost_attempts).where(lost.at < before, lost.receiver != ANYONE))
    # While a person has any opt-out, an opt-in may be what exempts one partner from it.
    is_out = select(opt_outs.c.at).filter_by(number_digest=opt_ins.c.number_digest).exists()
    connection.execute(delete(opt_ins).where(opt_ins.c.at < before, ~is_out))
    return False


def forget(
    connection: Connection, number: str, actor: str, now: float, meter: Meter = _BY_DEFAULTS
) -> Erased:
    """Erase all to and from a number, whatever its status. Opt-outs stay, as digests."""
    erased = erase_person(connection, number, meter)
    entry = {"number_digest": digest(number), "at": now}
    connection.execute(insert_or_replace(connection, erasures), entry)
    changed = erased.messages + erased.events
    audit.record(connection, actor, audit.AuditEntry("forget", "a number", changed=changed), now)
    return erased


def erase_person(connection: Connection, number: str, meter: Meter) -> Erased:
    """Erase a person's messages and events, with no entry in the audit log."""
    connection.execute(delete(upload_rows).filter_by(receiver=number))  # before one can be queued
    theirs = select(messages.c.id, messages.c.reference).filter_by(receiver=number)
    rows = connection.execute(theirs).all()
    _delete_messages(connection, [row.id for row in rows], meter)
    erased = _delete_events(
        connection, (events.c.number == number) & events.c.has_message.is_(None)
    )
    for chunk in chunks([row.reference for row in rows]):
        erased += _delete_events(connection, events.c.message_reference.in_(chunk))
    connection.execute(delete(dialogues).filter_by(person=number))
    connection.execute(delete(lost_attempts).filter_by(receiver=number))
    refusals.forget(connection, number)
    connection.execute(delete(opt_ins).filter_by(number_digest=digest(number)))
    connection.execute(update(opt_outs).filter_by(number_digest=digest(number)).values(number=None))
    # The original of a repaired request goes even if it holds other people's messages too.
    for chunk in chunks([key for key in erased if key]):
        _delete_originals(connection, originals.c.key.in_(chunk))
    _delete_originals(connection, _mentions(connection, originals.c.body, number))
    answers = idempotency.c.verdicts
    connection.execute(
        update(idempotency)
        .where(answers.contains(number))
        .values(verdicts=func.replace(answers, number, "…"))
    )
    bodies = connection.execute(
        delete(unreadable).where(_mentions(connection, unreadable.c.body, number))
    )
    return Erased(len(rows), len(erased), bodies.rowcount)


def _some(connection: Connection, table: Table, *conditions: ColumnElement[bool]) -> list[int]:
    query = select(table.c.id).where(*conditions).limit(_AT_A_TIME)
    return list(connection.scalars(query.with_for_update(skip_locked=True)))


def _delete_messages(connection: Connection, ids: list[int], meter: Meter) -> None:
    """Delete messages. From then on, their reports are found by their own numbers."""
    counting.lock_usage(connection)
    matching.lock_for_references(connection)  # so that none is getting a report meanwhile
    for chunk in chunks(ids):
        counting.count_out(connection, chunk, meter)
        deleting = delete(messages).where(messages.c.id.in_(chunk))
        references = connection.scalars(deleting.returning(messages.c.reference)).all()
        reports = update(events).where(events.c.message_reference.in_(references))
        connection.execute(reports.where(events.c.has_message).values(has_message=None))
        connection.execute(delete(history).where(history.c.message_id.in_(chunk)))


def _delete_events(connection: Connection, which: ColumnElement[bool]) -> list[str | None]:
    """Delete events, and return the `original_key` of each."""
    return list(connection.scalars(delete(events).where(which).returning(events.c.original_key)))


def _delete_originals(connection: Connection, which: ColumnElement[bool]) -> None:
    keys = connection.scalars(delete(originals).where(which).returning(originals.c.key)).all()
    for chunk in chunks(keys):
        keeping = update(events).where(events.c.original_key.in_(chunk))
        connection.execute(keeping.values(original_key=None))


def _mentions(connection: Connection, column: Any, number: str) -> ColumnElement[bool]:
    find = func.instr if connection.dialect.name == "sqlite" else func.pg_catalog.position
    spellings = [find(column, number.encode(codec)) > 0 for codec in ("ascii", "utf-16-le")]
    return spellings[0] | spellings[1]
