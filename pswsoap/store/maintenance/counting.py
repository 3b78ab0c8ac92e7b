"""Adding messages to the usage sums: in the background, and before they are deleted.

`views/metering.py` says where a message can be. A report is right however far this has come, and
only faster for it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, select, update

from pswsoap.store.database import Database, rowsets
from pswsoap.store.database.schema import messages, usage, usage_mark, usage_open
from pswsoap.store.database.sql import insert_or_add, lock
from pswsoap.store.statuses import Status
from pswsoap.store.views import metering
from pswsoap.store.views.metering import PAGE, Measured, Meter, Reading

_LEAST_AGE = 60  # seconds, after which most messages have their report and need only one look

_m, _open = messages.c, usage_open.c


def steps(database: Database, meter: Meter) -> Iterator[None]:
    """Add the uncounted messages, a short transaction a step. Processes may do so side by side."""
    after = 0
    while ids := database.read(_now_ended, after):
        database.write(_close, ids)
        after = ids[-1]
        yield
    last = database.read(_last_before, database.now() - _LEAST_AGE)
    if last > database.read(metering.mark) and database.await_writers(messages.name):
        while database.write(_measure_next, last, meter):
            yield


def lock_usage(connection: Connection) -> None:
    """Lock the usage sums. Call it before locking any message."""
    lock(connection, "usage")


def count_out(connection: Connection, ids: Sequence[int], meter: Meter) -> None:
    """Add up to a page of messages as they stand, since this transaction will delete them."""
    lock_usage(connection)
    connection.execute(select(_m.id).where(_m.id.in_(ids)).with_for_update())
    unmeasured = meter.measure(connection, _m.id.in_(ids), _m.id > metering.mark(connection))
    readings = [each.reading for each in unmeasured] + _take_open(connection, ids)
    _add(connection, map(_given_up, readings))


def _given_up(reading: Reading) -> Reading:
    """Count an attempt under way as unknown, since its result will find no message."""
    return reading._replace(doubts=reading.doubts + (reading.status == Status.SENDING))


def _now_ended(connection: Connection, after: int) -> Sequence[int]:
    """Find the open messages that are final or await nothing, and are not filed yet."""
    has_ended = _of_its_message(metering.IS_FINAL | metering.AWAITS_NOTHING)
    ids = select(_open.message_id).where(_open.hour.is_(None), _open.message_id > after, has_ended)
    return connection.scalars(ids.order_by(_open.message_id).limit(PAGE)).all()


def _of_its_message(value: ColumnElement[Any]) -> ColumnElement[Any]:
    """Select a value of an open row's message, by a look-up. A join may read all the messages."""
    return select(value).where(metering.IS_OPEN).correlate(usage_open).scalar_subquery()


def _last_before(connection: Connection, time: float) -> int:
    older = select(_m.id).where(_m.created_at < time).order_by(_m.created_at.desc(), _m.id.desc())
    return connection.scalar(older.limit(1)) or 0


def _close(connection: Connection, ids: Sequence[int]) -> None:
    """Add the final ones of these to the sums, and file those that await nothing."""
    lock_usage(connection)
    final = connection.scalars(select(_m.id).where(_m.id.in_(ids), metering.IS_FINAL)).all()
    _add(connection, _take_open(connection, final))
    rest = update(usage_open).where(
        _open.message_id.in_(ids), _of_its_message(metering.AWAITS_NOTHING)
    )
    connection.execute(rest.values(hour=_of_its_message(metering.hour_sent(connection))))


def _take_open(connection: Connection, ids: Sequence[int]) -> list[Reading]:
    readings = metering.open_readings(connection, _open.message_id.in_(ids))
    connection.execute(delete(usage_open).where(_open.message_id.in_(ids)))
    return readings


def _measure_next(connection: Connection, last: int, meter: Meter) -> bool:
    """Measure the next page of messages, and return whether there were any."""
    lock_usage(connection)
    page = meter.measure(connection, _m.id > metering.mark(connection), _m.id <= last)
    if not page:
        return False
    _add(connection, (each.reading for each in page if each.is_final))
    if still_open := [_open_row(each) for each in page if not each.is_final]:
        rowsets.insert(connection, usage_open, still_open)
    connection.execute(delete(usage_mark))
    connection.execute(usage_mark.insert(), {"last_id": max(each.id for each in page)})
    return True


def _open_row(measured: Measured) -> dict[str, object]:
    names = ("country", "sender", "parts", "tariff")
    return {"message_id": measured.id} | {name: getattr(measured.reading, name) for name in names}


def _add(connection: Connection, readings: Iterable[Reading]) -> None:
    sums = metering.add_up(readings)
    if rows := [key._asdict() | figures._asdict() for key, figures in sums.items()]:
        connection.execute(insert_or_add(connection, usage), rows)
