"""Who has asked not to be written to, partner by partner."""

from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from pswsoap.settings import Policy
from pswsoap.store.database.schema import messages, opt_outs
from pswsoap.store.database.sql import digest, insert_if_new
from pswsoap.store.outbox import transitions
from pswsoap.store.statuses import Change

SUPPRESSED = "the receiver has opted out"


def opt_out(
    connection: Connection, partner: str, number: str, reason: str, now: float, policy: Policy
) -> None:
    row = {"partner": partner, "number_digest": digest(number), "reason": reason, "at": now}
    connection.execute(insert_if_new(connection, opt_outs), row)
    theirs = select(messages.c.id, messages.c.partner, messages.c.send_at).filter_by(
        receiver=number
    )
    waiting = [m.id for m in connection.execute(theirs) if m.partner == partner and m.send_at]
    transitions.apply(connection, Change.SUPPRESS, waiting, now, policy, SUPPRESSED)


def opt_in(connection: Connection, partner: str, number: str) -> None:
    connection.execute(delete(opt_outs).filter_by(partner=partner, number_digest=digest(number)))


def opted_out(connection: Connection, partner: str, numbers: Iterable[str]) -> set[str]:
    by_digest = {digest(number): number for number in numbers}
    column = opt_outs.c.number_digest
    query = select(column).where(opt_outs.c.partner == partner, column.in_(by_digest))
    return {by_digest[found] for found in connection.scalars(query)}
