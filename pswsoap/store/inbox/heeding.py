"""Acting on a STOP or a START: as it arrives, or when an older store is read again."""

from collections.abc import Callable

from sqlalchemy import Connection, delete, select, update

from pswsoap.model import Event, Incoming
from pswsoap.model.priority import Priority
from pswsoap.model.records import event_from_record
from pswsoap.settings import Policy
from pswsoap.store.database.schema import events, unheeded
from pswsoap.store.database.sql import from_json, lock
from pswsoap.store.inbox.arrival import Arrival
from pswsoap.store.outbox import consent, intake

_AT_A_TIME = 2000
_e = events.c


def heed(connection: Connection, arrival: Arrival, now: float, policy: Policy) -> None:
    """One STOP gets one reply, however many partners it stops, and a repeated STOP gets none."""
    stopped = _apply(connection, arrival, now, now, policy)
    for partner, reply in arrival.stop_replies:
        if partner in stopped:
            past_the_rules = intake.Order(
                partner, [reply], rules=None, priority=Priority.URGENT, ignores_opt_outs=True
            )
            intake.submit(connection, past_the_rules, now)
            return


def has_unheeded(connection: Connection) -> bool:
    return connection.scalar(select(unheeded.c.last_id)) is not None


def heed_older(
    connection: Connection, route: Callable[[Event, str], Arrival], now: float, policy: Policy
) -> bool:
    """Go through some of the events that an older pswsoap stored. Return whether more are left."""
    lock(connection, "consent")
    if not (span := connection.execute(select(unheeded)).first()):
        return False
    # Reports count too, or a store with millions of them would be searched in one transaction.
    left = select(_e.id).where(_e.id.between(span.first_id, span.last_id))
    ids = connection.scalars(left.order_by(_e.id).limit(_AT_A_TIME)).all()
    stored = select(_e.id, _e.payload, _e.source, _e.number, _e.received_at).order_by(_e.id)
    with connection.execute(stored.where(_e.id.in_(ids), _e.kind != "report")) as rows:
        found = [
            (row.id, row.received_at, arrival)
            for row in rows
            for arrival in [route(event_from_record(from_json(row.payload)), row.source)]
            if arrival.stops or arrival.starts or arrival.person != row.number
        ]
    for id_, received_at, arrival in found:
        connection.execute(update(events).filter_by(id=id_).values(number=arrival.person))
        _apply(connection, arrival, received_at, now, policy)
    connection.execute(update(unheeded).values(first_id=ids[-1] + 1) if ids else delete(unheeded))
    return bool(ids)


def _apply(
    connection: Connection, arrival: Arrival, received_at: float, now: float, policy: Policy
) -> list[str]:
    """Return the partners that the person was not already opted out from."""
    earliest, latest = _stamps(arrival.event)
    # An old START must not lift what came after it.
    start = consent.Origin("START", received_at, stamp=earliest or _if_past(received_at, now))
    for name in arrival.starts:
        consent.opt_in(connection, name, arrival.person, start)
    stop = consent.Origin("STOP", received_at, stamp=latest)
    return [
        name
        for name in arrival.stops
        if consent.opt_out(connection, name, [arrival.person], stop, now, policy)
    ]


def _if_past(time: float, now: float) -> float | None:
    return time if time < now else None


def _stamps(event: Event) -> tuple[float | None, float | None]:
    """The two readings of the gateway's stamp, which differ in the hour that summer time ends."""
    if not (isinstance(event, Incoming) and event.sent_at):
        return None, None
    earliest, latest = sorted(event.sent_at.replace(fold=fold).timestamp() for fold in (0, 1))
    return earliest, latest
