"""The accounts that are down. It is stored, so that all nodes choose the same account.

An outage begins when an account settles nothing of a batch that another account could carry. It
ends when the account answers a request with no message in it, so no message is risked on a trial.
"""

from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from pswsoap.store.database.schema import outages
from pswsoap.store.database.sql import insert_if_new, storable

_ALL = select(outages)


class Outage(NamedTuple):
    """An account that is down, since when, and the failure that showed it."""

    account: str
    since: float
    reason: str

    @property
    def summary(self) -> str:
        return (
            f"The account {self.account} is down: {self.reason.rstrip('.')}. "
            "Until it answers again, messages use their next account if they have one"
        )


def in_force(connection: Connection) -> dict[str, Outage]:
    """Return the outages, by account."""
    return {row.account: Outage(*row) for row in connection.execute(_ALL)}


def begin(connection: Connection, account: str, reason: str, now: float) -> None:
    outage = Outage(account, now, storable(reason, 500))
    connection.execute(insert_if_new(connection, outages), outage._asdict())


def end(connection: Connection, account: str) -> None:
    connection.execute(delete(outages).filter_by(account=account))
