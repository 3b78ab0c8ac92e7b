"""Acting on a STOP or a START: as it arrives, or when an older store is read again."""

from collections.abc import Callable

from sqlalchemy import Connection, delete, select, update

from pswsoap.model import Event, Incoming
from pswsoap.model.priority import Priority
from pswsoap.model.records import event_from_record
from pswsoap.settings import Policy
from pswsoap.store.database.schema import events, unheeded
from pswsoap.store.database.sql import from_json, lock
from pswsoap.store.inbox.routing import RoutedEvent
from pswsoap.store.outbox import intake, opt_outs

_AT_A_TIME = 2000
_e = events.c


def apply(connection: Connection, routed: RoutedEvent, now: float, policy: Policy) -> None:
    """Opt the sender out or in, and queue the reply to a STOP.

    One STOP gets one reply, however many partners it stops, and a repeated STOP gets none.
    """
    stopped = _record(connection, routed, now, now, policy)
    for partner, reply, account in routed.stop_replies:
        if partner in stopped:
            request = intake.SubmitRequest(
                partner,
                [reply],
                rules=None,
                priority=Priority.URGENT,
                ignores_opt_outs=True,
                account=account,
            )
            intake.submit(connection, request, now)
            return


def has_unchecked(connection: Connection) -> bool:
    """Whether there are events that an older pswsoap stored without looking for a STOP."""
    return connection.scalar(select(unheeded.c.last_id)) is not None


def check_older(
    connection: Connection, route: Callable[[Event, str], RoutedEvent], now: float, policy: Policy
) -> bool:
    """Act on the STOPs and STARTs in some unchecked events. Return whether more are left."""
    lock(connection, "consent")
    if not (span := connection.execute(select(unheeded)).first()):
        return False
    # Reports count too, or a store with millions of them would be searched in one transaction.
    left = select(_e.id).where(_e.id.between(span.first_id, span.last_id))
    ids = connection.scalars(left.order_by(_e.id).limit(_AT_A_TIME)).all()
    stored = select(_e.id, _e.payload, _e.source, _e.number, _e.received_at).order_by(_e.id)
    with connection.execute(stored.where(_e.id.in_(ids), _e.kind != "report")) as rows:
        found = [
            (row.id, row.received_at, routed)
            for row in rows
            for routed in [route(event_from_record(from_json(row.payload)), row.source)]
            if routed.stops or routed.starts or routed.person != row.number
        ]
    for id_, received_at, routed in found:
        connection.execute(update(events).filter_by(id=id_).values(number=routed.person))
        _record(connection, routed, received_at, now, policy)
    connection.execute(update(unheeded).values(first_id=ids[-1] + 1) if ids else delete(unheeded))
    return bool(ids)


def _record(
    connection: Connection, routed: RoutedEvent, received_at: float, now: float, policy: Policy
) -> list[str]:
    """Record the opt-ins and opt-outs. Return the partners that are newly opted out from."""
    earliest, latest = _stamps(routed.event)
    # An old START must not lift what came after it.
    start = opt_outs.Origin("START", received_at, stamp=earliest or _if_past(received_at, now))
    for name in routed.starts:
        opt_outs.opt_in(connection, name, routed.person, start)
    stop = opt_outs.Origin("STOP", received_at, stamp=latest)
    return [
        name
        for name in routed.stops
        if opt_outs.opt_out(connection, name, [routed.person], stop, now, policy)
    ]


def _if_past(time: float, now: float) -> float | None:
    return time if time < now else None


def _stamps(event: Event) -> tuple[float | None, float | None]:
    """Return both readings of the gateway's stamp. They differ as summer time ends."""
    if not (isinstance(event, Incoming) and event.sent_at):
        return None, None
    earliest, latest = sorted(event.sent_at.replace(fold=fold).timestamp() for fold in (0, 1))
    return earliest, latest
