"""Rate limits, as token buckets in the store so that all nodes share them."""

from dataclasses import dataclass

from sqlalchemy import Connection, select, update

from pswsoap.model.priority import Priority
from pswsoap.store.database.schema import paces
from pswsoap.store.database.sql import insert_if_new

_BURST_SECONDS = 0.25


@dataclass(frozen=True)
class RateLimit:
    """A token bucket. Each message that leaves takes one token."""

    name: str
    rate: float
    """Messages a second."""

    @property
    def burst(self) -> float:
        """The most tokens that the bucket holds."""
        return max(self.rate * _BURST_SECONDS, 1.5)

    def credit(self, priority: Priority) -> float:
        """How many tokens a priority may borrow. The lower ones wait until that is paid back."""
        return self.burst * priority / max(Priority)

    @property
    def refill_seconds(self) -> float:
        """How long to wait when the bucket is empty: long enough to make a batch worth sending."""
        return max(_BURST_SECONDS / 2, 0.1 / self.rate)


def tokens(connection: Connection, limit: RateLimit, now: float) -> float:
    """Return how many messages may go now. The bucket stays locked until the transaction ends."""
    query = select(paces.c.empty_at).filter_by(name=limit.name).with_for_update()
    empty_at = connection.scalar(query)
    if empty_at is None:
        connection.execute(insert_if_new(connection, paces), {"name": limit.name, "empty_at": 0})
        empty_at = connection.scalar(query)
    return float(min((now - empty_at) * limit.rate, limit.burst))


def set_tokens(connection: Connection, limit: RateLimit, left: float, now: float) -> None:
    """Record how many tokens are left. Below zero, they have been borrowed."""
    connection.execute(
        update(paces).filter_by(name=limit.name).values(empty_at=now - left / limit.rate)
    )
