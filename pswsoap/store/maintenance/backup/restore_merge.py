"""What a restore takes from the store that it replaces.

Each step reads `old` and writes `new`, which holds the backup. The old store may be one that was
begun empty after a loss, so that a row is missing from it proves nothing. And no step compares two
times to learn which came last, since the clock may have been set between them.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, LargeBinary, Row, bindparam, delete, func, or_, select, update

from pswsoap.store import blocking
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import (
    actions,
    dialogues,
    erasures,
    events,
    history,
    idempotency,
    lost_attempts,
    messages,
    metadata,
    opt_ins,
    opt_outs,
    pauses,
    replays,
    totals,
)
from pswsoap.store.database.sql import (
    chunks,
    digest,
    from_json,
    insert_if_new,
    insert_or_replace,
    unindexed,
)
from pswsoap.store.inbox.routing import IS_UNASSIGNED
from pswsoap.store.maintenance import erasure
from pswsoap.store.maintenance.backup.tables import pages
from pswsoap.store.outbox.opt_outs import EVERY_PARTNER
from pswsoap.store.outbox.reconcile import ANYONE
from pswsoap.store.statuses import Status
from pswsoap.store.views.metering import IS_FINAL, Meter

_NUMBER_COLUMNS = ("receiver", "number", "person")
_NUMBER_LENGTHS = range(7, 16)
_AT_A_TIME = 200
_REPORTED = (Status.ACCEPTED, Status.NO_REPORT, Status.FAILED, Status.DELIVERED)
"""The statuses of a message that has been sent, in the only order that it can have them."""

_FORWARDING = (
    *("unmatched_key", "message_reference", "partner", "forwarding", "push_at", "pending_since"),
    *("pushes", "pushed_at", "push_error", "dead_at"),
)

_m, _e, _in = messages.c, events.c, opt_ins.c
_STEPS = select(func.count()).where(history.c.message_id == _m.id).scalar_subquery()
_MESSAGES = select(messages, _STEPS.label("steps"))


def erase_again(new: Connection, old: Connection, meter: Meter) -> int:
    """Erase again the people who have been erased since the backup, and return how many."""
    later = []
    for page in pages(old, select(erasures)):
        theirs = select(erasures).where(erasures.c.number_digest.in_(row[0] for row in page))
        known = {row.number_digest: row.at for row in new.execute(theirs)}
        later += [row for row in page if row.at != known.get(row.number_digest)]
    if later:
        for number in _numbers_with(new, {row.number_digest for row in later}):
            erasure.erase_person(new, number, meter)
        new.execute(insert_or_replace(new, erasures), _as_dicts(later))
    return len(later)


def follow_messages(new: Connection, old: Connection, now: float) -> int:
    """Bring the backup's messages up to date. Return how many queued ones the old store knows."""
    unfinished = _MESSAGES.where(~IS_FINAL).order_by(_m.id).limit(_AT_A_TIME)
    after = known = 0
    while page := new.execute(unfinished.where(_m.id > after)).all():
        ours = {row.reference: row for row in page}
        found = old.execute(_MESSAGES.where(_m.reference.in_(ours))).all()
        pairs = [(ours[row.reference], row) for row in found]
        _adopt(new, old, {mine.id: row for mine, row in pairs if _has_moved_on(mine, row)})
        is_queued = select(func.count()).where(unindexed(_m.status) == Status.QUEUED.value)
        known += new.execute(is_queued.where(_m.id.in_(mine.id for mine, _ in pairs))).scalar_one()
        after = page[-1].id
    blocking.unblock(new, blocking.IS_BLOCKED, now)  # what they wait for may be gone
    return known


def follow_events(new: Connection, old: Connection) -> None:
    """Bring the backup's unmatched reports and unforwarded events up to date."""
    marks = (_e.unmatched_key, _e.push_at, _e.dead_at)
    is_open = or_(IS_UNASSIGNED, *(each.is_not(None) for each in marks))
    states = select(_e.id.label("key"), _e.uid, *(_e[name] for name in _FORWARDING))
    same = update(events).where(_e.id == bindparam("key"), _e.uid == bindparam("same"))
    for ids in chunks(new.scalars(select(_e.id).where(is_open)).all()):
        if rows := old.execute(states.where(_e.id.in_(ids))).all():
            new.execute(same, [row._asdict() | {"same": row.uid} for row in rows])


def note_lost_attempts(new: Connection, old: Connection, now: float) -> bool:
    """Note whom the old store has tried to send to, of the messages that the backup lacks.

    Return whether that is all who were: the old store must have gone on from the backup.
    """
    for page in pages(old, select(lost_attempts)):
        new.execute(insert_if_new(new, lost_attempts), _as_dicts(page))
    latest = new.execute(select(_m.id, _m.reference).order_by(_m.id.desc()).limit(_AT_A_TIME)).all()
    # On PostgreSQL a message can be committed after one with a higher id.
    later = select(_m.reference, _m.receiver).where(_m.id > (latest[-1].id if latest else 0))
    ours = {row.reference for row in latest}
    for page in pages(old, later.where(_m.attempts > 0)):
        note_doubt(new, {row.receiver for row in page if row.reference not in ours}, now)
    return not ours or old.scalar(select(func.count()).where(_m.reference.in_(ours))) != 0


def note_doubt(new: Connection, receivers: Collection[str], now: float) -> None:
    """Keep reports for these people from being given to an `unknown` message."""
    if receivers:
        rows = [{"receiver": each, "at": now} for each in receivers]
        new.execute(insert_if_new(new, lost_attempts), rows)


def keep_opt_outs(new: Connection, old: Connection) -> None:
    """Keep every opt-out. One in the backup is lifted by an opt-in that came after the backup.

    The old store's opt-ins all did, unless it has itself been restored, from an earlier backup,
    with nothing to take from. Then the STOP wins.
    """
    gaps = select(lost_attempts.c.at).filter_by(receiver=ANYONE)
    is_later = set(old.scalars(gaps)) <= set(new.scalars(gaps))
    key: dict[str, Any] = {name: bindparam(name) for name in ("partner", "number_digest")}
    for page in pages(old, select(opt_ins)) if is_later else ():
        new.execute(delete(opt_outs).filter_by(**key), _as_dicts(page))
    is_theirs = _in.number_digest == bindparam("number_digest")
    is_covered = (_in.partner == bindparam("partner")) | (bindparam("partner") == EVERY_PARTNER)
    for page in pages(old, select(opt_outs)):
        new.execute(insert_or_replace(new, opt_outs), _as_dicts(page))
        new.execute(delete(opt_ins).where(is_theirs, is_covered), _as_dicts(page))
    for page in pages(old, select(opt_ins)) if is_later else ():
        new.execute(insert_or_replace(new, opt_ins), _as_dicts(page))


def keep_keys(new: Connection, old: Connection) -> None:
    """Keep the answers that retries get, but for those whose messages are all lost unsent."""
    for page in pages(old, select(idempotency)):
        named = [{each for _, each, *_ in from_json(row.verdicts) if each} for row in page]
        unsent = select(_m.reference).where(_m.send_at.is_not(None), _m.doubts == 0)
        lost = _among(old, unsent, set().union(*named))
        lost -= _among(new, select(_m.reference), lost)
        kept = [row for row, its in zip(page, named, strict=True) if not (its and its <= lost)]
        if kept:
            new.execute(insert_or_replace(new, idempotency), _as_dicts(kept))


def keep_totals(new: Connection, old: Connection) -> None:
    """Keep what the partners have used of their daily caps."""
    ours = {row[:3]: row.amount for row in new.execute(select(totals))}
    if more := [row for row in old.execute(select(totals)) if row.amount > ours.get(row[:3], 0)]:
        new.execute(insert_or_replace(new, totals), _as_dicts(more))


def keep_operators_work(new: Connection, old: Connection) -> None:
    """Keep the pauses in force, the replays and the audit log."""
    for table in (pauses, replays):
        for page in pages(old, select(table)):
            new.execute(insert_if_new(new, table), _as_dicts(page))
    entries = select(*(each for each in actions.c if not each.primary_key))
    ours = entries.where(actions.c.id <= (new.scalar(select(func.max(actions.c.id))) or 0))
    for page in pages(old, entries.order_by(actions.c.id)):
        known = set(new.execute(ours.where(actions.c.target.in_({row.target for row in page}))))
        if later := [row for row in page if row not in known]:
            # The backup may have caught an action half done.
            keys = [row.key for row in later if row.key]
            new.execute(actions.delete().where(actions.c.key.in_(keys)))
            new.execute(actions.insert(), _as_dicts(later))


def _has_moved_on(ours: Row[Any], theirs: Row[Any]) -> bool:
    return ours[1:] != theirs[1:] and _progress(theirs) >= _progress(ours)


def _progress(row: Row[Any]) -> tuple[int, int, int]:
    """Return how far a message has come, by what can only grow."""
    return _REPORTED.index(row.status) if row.status in _REPORTED else -1, row.steps, row.attempts


def _adopt(new: Connection, old: Connection, rows: dict[int, Row[Any]]) -> None:
    """Take over the old store's rows, given by the id that each message has in the backup."""
    if not rows:
        return
    changes = [
        dict(zip(_m.keys(), row, strict=False), id=id_, key=id_) for id_, row in rows.items()
    ]
    new.execute(update(messages).where(_m.id == bindparam("key")), changes)
    new.execute(delete(history).where(history.c.message_id.in_(rows)))
    ids = {row.id: id_ for id_, row in rows.items()}
    steps = select(*(each for each in history.c if not each.primary_key)).order_by(history.c.id)
    for page in pages(old, steps.where(history.c.message_id.in_(ids))):
        entries = [row._asdict() | {"message_id": ids[row.message_id]} for row in page]
        new.execute(history.insert(), entries)
    # A scheduled message may have been given its reply number since the backup.
    ties = select(dialogues).where(
        dialogues.c.person.in_({row.receiver for row in rows.values()}),
        dialogues.c.message_reference.in_({row.reference for row in rows.values()}),
    )
    for page in pages(old, ties):
        new.execute(insert_or_replace(new, dialogues), _as_dicts(page))


def _among(connection: Connection, query: Any, references: Collection[str]) -> set[str]:
    chosen = query.where(rowsets.among(_m.reference, "references"))
    return set(connection.scalars(chosen, {"references": list(references)}))


def _numbers_with(connection: Connection, digests: Collection[str]) -> set[str]:
    """Find the numbers in the backup that have these digests, by trying each."""
    return {number for number in _numbers(connection) if digest(number) in digests}


def _numbers(connection: Connection) -> Iterator[str]:
    for column in (each for table in metadata.sorted_tables for each in table.c):
        is_raw = isinstance(column.type, LargeBinary)
        if is_raw or column.name in _NUMBER_COLUMNS:
            for page in pages(connection, select(column).where(column.is_not(None))):
                for (value,) in page:
                    yield from _numbers_in(value) if is_raw else [value]


def _numbers_in(request: bytes) -> Iterator[str]:
    """Find the numbers in the bytes of a request. Without its NULs, UTF-16 reads as ASCII."""
    for run in re.findall("[0-9]+", request.replace(b"\0", b"").decode("latin-1")):
        for size in _NUMBER_LENGTHS:
            yield from (run[at : at + size] for at in range(len(run) - size + 1))


def _as_dicts(rows: Sequence[Row[Any]]) -> list[dict[str, Any]]:
    return [row._asdict() for row in rows]
