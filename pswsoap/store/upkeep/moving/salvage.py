"""What a restore takes from the store that it replaces.

Each step reads `old` and writes `new`, which holds the backup. The old store may be one that was
begun empty after a loss, so that a row is missing from it proves nothing.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, LargeBinary, Row, bindparam, delete, func, select, update

from pswsoap.store.database.schema import (
    actions,
    erasures,
    history,
    messages,
    metadata,
    opt_ins,
    opt_outs,
    pauses,
)
from pswsoap.store.database.sql import digest, insert_if_new, insert_or_replace
from pswsoap.store.outbox import lines
from pswsoap.store.outbox.consent import EVERY_PARTNER
from pswsoap.store.statuses import Status
from pswsoap.store.upkeep import erasure
from pswsoap.store.upkeep.moving.tables import pages
from pswsoap.store.views.metering import IS_FINAL, Meter

_NUMBER_COLUMNS = ("receiver", "number", "person")
_NUMBER_LENGTHS = range(7, 16)
_AT_A_TIME = 200

_m, _out, _in = messages.c, opt_outs.c, opt_ins.c


def erase_again(new: Connection, old: Connection, meter: Meter) -> int:
    """Return how many people have been erased since the backup."""
    later = []
    for page in pages(old, select(erasures)):
        theirs = select(erasures).where(erasures.c.number_digest.in_(row[0] for row in page))
        known = {row.number_digest: row.at for row in new.execute(theirs)}
        later += [row for row in page if row.at > known.get(row.number_digest, 0)]
    if later:
        for number in _numbers_with(new, {row.number_digest for row in later}):
            erasure.erase_person(new, number, meter)
        new.execute(insert_or_replace(new, erasures), _as_dicts(later))
    return len(later)


def follow_messages(new: Connection, old: Connection) -> int:
    """Bring the backup's messages up to date. Return how many queued ones the old store knows."""
    unfinished = select(_m.id, _m.reference, _m.status, _m.updated_at).where(~IS_FINAL)
    after = known = 0
    while page := new.execute(
        unfinished.where(_m.id > after).order_by(_m.id).limit(_AT_A_TIME)
    ).all():
        ours = {row.reference: row for row in page}
        found = old.execute(select(messages).where(_m.reference.in_(ours))).all()
        moved_on = [row for row in found if row.updated_at > ours[row.reference].updated_at]
        _adopt(new, old, {ours[row.reference].id: row for row in moved_on})
        is_queued = select(func.count()).where(_m.status.concat("") == Status.QUEUED.value)
        ids = [ours[row.reference].id for row in found]
        known += new.execute(is_queued.where(_m.id.in_(ids))).scalar_one()
        after = page[-1].id
    return known


def keep_consent(new: Connection, old: Connection) -> None:
    """Every opt-out is kept. One in the backup is lifted only by an opt-in that is later."""
    is_theirs = _in.number_digest == bindparam("number_digest")
    is_covered = (_in.partner == bindparam("partner")) | (bindparam("partner") == EVERY_PARTNER)
    for page in pages(old, select(opt_outs)):
        new.execute(insert_or_replace(new, opt_outs), _as_dicts(page))
        new.execute(delete(opt_ins).where(is_theirs, is_covered), _as_dicts(page))
    key: dict[str, Any] = {name: bindparam(name) for name in ("partner", "number_digest")}
    lifted = delete(opt_outs).filter_by(**key).where(_out.at < bindparam("at"))
    for page in pages(old, select(opt_ins)):
        new.execute(insert_or_replace(new, opt_ins), _as_dicts(page))
        new.execute(lifted, _as_dicts(page))
    for_all = select(_out.at).filter_by(partner=EVERY_PARTNER, number_digest=_in.number_digest)
    new.execute(delete(opt_ins).where(for_all.where(_out.at > _in.at).exists()))


def keep_operators_work(new: Connection, old: Connection) -> None:
    """The pauses in force, and the record of actions."""
    for page in pages(old, select(pauses)):
        new.execute(insert_if_new(new, pauses), _as_dicts(page))
    latest = new.scalar(select(func.max(actions.c.at))) or 0
    entries = select(*(each for each in actions.c if not each.primary_key))
    for page in pages(old, entries.where(actions.c.at > latest).order_by(actions.c.id)):
        new.execute(actions.insert(), _as_dicts(page))


def _adopt(new: Connection, old: Connection, rows: dict[int, Row[Any]]) -> None:
    """`rows` are the old store's, by the id that the same message has in the backup."""
    if not rows:
        return
    changes = [_unparked(row) | {"id": id_, "key": id_} for id_, row in rows.items()]
    new.execute(update(messages).where(_m.id == bindparam("key")), changes)
    new.execute(delete(history).where(history.c.message_id.in_(rows)))
    ids = {row.id: id_ for id_, row in rows.items()}
    steps = select(*(each for each in history.c if not each.primary_key)).order_by(history.c.id)
    for page in pages(old, steps.where(history.c.message_id.in_(ids))):
        entries = [row._asdict() | {"message_id": ids[row.message_id]} for row in page]
        new.execute(history.insert(), entries)
    lines.advance(new, list(rows))


def _unparked(row: Row[Any]) -> dict[str, Any]:
    """What it waited for may not be in the backup, so it is judged anew."""
    free = {"waits_for": None, "held_by": None, "send_at": row.due_at}
    return row._asdict() | (free if row.waits_for else {})


def _numbers_with(connection: Connection, digests: Collection[str]) -> set[str]:
    """Only a digest is kept of an erased number, so each number in the backup is tried."""
    return {number for number in _numbers(connection) if digest(number) in digests}


def _numbers(connection: Connection) -> Iterator[str]:
    for column in (each for table in metadata.sorted_tables for each in table.c):
        is_raw = isinstance(column.type, LargeBinary)
        if is_raw or column.name in _NUMBER_COLUMNS:
            for page in pages(connection, select(column).where(column.is_not(None))):
                for (value,) in page:
                    yield from _numbers_in(value) if is_raw else [value]


def _numbers_in(request: bytes) -> Iterator[str]:
    """Without its NULs, UTF-16 reads as ASCII."""
    for run in re.findall("[0-9]+", request.replace(b"\0", b"").decode("latin-1")):
        for size in _NUMBER_LENGTHS:
            yield from (run[at : at + size] for at in range(len(run) - size + 1))


def _as_dicts(rows: Sequence[Row[Any]]) -> list[dict[str, Any]]:
    return [row._asdict() for row in rows]
