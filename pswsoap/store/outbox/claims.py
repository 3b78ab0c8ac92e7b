"""A batch's way out of the queue: reserved while its request is made ready, and then claimed.

A reserved message is still `queued`, and surely unsent. The claim comes right before the first
byte, so few of the messages that a crash leaves `unknown` had not left.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from sqlalchemy import BindParameter, Connection, bindparam, update

from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.settings import Policy
from pswsoap.store import blocking
from pswsoap.store.blocking import Block, Reason
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.database.sql import earliest_by_partner, writes_alone
from pswsoap.store.outbox import pacing, reservations, transitions
from pswsoap.store.outbox.gate import ITEMS, Departure, End, Item
from pswsoap.store.outbox.pacing import Pace
from pswsoap.store.statuses import Change, Status

_MOST_BYTES = 4 * 1024 * 1024
_LOOK_AHEAD = 500
_READ_AT_A_TIME = 10  # so that a run of MMS goes only a little past `_MOST_BYTES`

_m = messages.c
_TOKEN: BindParameter[str] = bindparam("token")
_LEASE: BindParameter[float] = bindparam("lease")
_CHOSEN = rowsets.among(_m.id, "ids")
# Adding '' keeps the planner off the index on partner, so that it takes the ids.
_NOT_MOVED = _m.partner.concat("") == bindparam("owner")
_WAITING = earliest_by_partner(_m.send_at, [_m.priority == each.value for each in Priority])
_DUE = (
    ITEMS.where(_m.partner == bindparam("partner"), _m.priority == bindparam("priority"))
    .where(_m.send_at <= bindparam("now"), ~rowsets.among(_m.id, "reserved"))
    .order_by(_m.send_at, _m.id)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True, of=messages)
)
_CLAIM = (
    transitions.guarded(Change.CLAIM)
    .where(_CHOSEN, _NOT_MOVED)
    .values(claim=_TOKEN, check_at=_LEASE, left_at=bindparam("now"), attempts=_m.attempts + 1)
)
_RENEW_CLAIMED = (
    update(messages)
    .where(_CHOSEN, _m.claim == _TOKEN, _m.status.concat("") == Status.SENDING.value)
    .values(check_at=_LEASE)
)
_CLAIM_AGAIN = _RENEW_CLAIMED.where(_NOT_MOVED)


@dataclass
class Batch:
    partner: str
    token: str
    rules: Rulebooks
    lowest: Priority = Priority.NORMAL
    """It takes only messages of this priority or higher."""
    items: list[Item] = field(default_factory=list)
    reserved_at: float = 0
    more: bool = False
    """Further messages may be due."""
    paced_by: Pace | None = None
    held_by_rules: Counter[str] = field(default_factory=Counter)

    @property
    def ids(self) -> list[int]:
        return [item.id for item in self.items]


def waiting(connection: Connection) -> dict[str, dict[Priority, float]]:
    """Return each partner with queued messages, and when its first of each priority is due."""
    return {
        partner: {each: due for each, due in zip(Priority, times, strict=True) if due is not None}
        for partner, *times in connection.execute(_WAITING)
    }


def reserve(
    connection: Connection,
    batch: Batch,
    most: int,
    paces: Sequence[Pace],
    now: float,
    policy: Policy,
) -> None:
    """Put a partner's next messages in `batch`, the highest priority first.

    The batch is filled in place so that the caller can hand it back if the commit is in doubt.
    """
    tokens = {pace: pacing.tokens(connection, pace, now) for pace in paces}
    allowed = {pace: left + pace.credit(batch.lowest) for pace, left in tokens.items()}
    batch.items, batch.held_by_rules, batch.reserved_at = [], Counter(), now
    batch.paced_by = next((pace for pace in reversed(paces) if allowed[pace] < 1), None)
    if batch.paced_by:
        return
    departure = Departure(connection, batch.rules[batch.partner], now, policy)
    if departure.is_open:
        _fill(connection, batch, int(min([most, *allowed.values()])), departure, now, policy)
    if batch.items:
        reservations.make(connection, batch.token, batch.ids, now + policy.lease_seconds)
        for pace, left in tokens.items():
            pacing.leave(connection, pace, left - len(batch.items), now)


def claim(
    connection: Connection, batch: Batch, items: Sequence[Item], now: float, policy: Policy
) -> bool:
    """Mark messages `sending`. Return whether all may still leave, and are the batch's to send.

    One may have been cancelled meanwhile. One that another route has failed is already claimed.
    """
    if Departure(connection, batch.rules[batch.partner], now, policy).obstacles(items):
        return False
    ids = [item.id for item in items]
    if claim_reserved(connection, batch, ids, now, policy) == len(ids):
        return True
    return connection.execute(_CLAIM_AGAIN, _terms(batch, ids, now, policy)).rowcount == len(ids)


def claim_reserved(
    connection: Connection, batch: Batch, ids: Sequence[int], now: float, policy: Policy
) -> int:
    """Claim those of the messages that the batch still has reserved. Return how many."""
    if not (ours := reservations.redeem(connection, batch.token, ids)):
        return 0
    return connection.execute(_CLAIM, _terms(batch, ours, now, policy) | {"now": now}).rowcount


def renew(connection: Connection, batches: Sequence[Batch], now: float, policy: Policy) -> None:
    for batch in batches:
        reservations.renew(connection, batch.token, now + policy.lease_seconds)
        connection.execute(_RENEW_CLAIMED, _terms(batch, batch.ids, now, policy))


def _terms(batch: Batch, ids: Sequence[int], now: float, policy: Policy) -> dict[str, Any]:
    lease = now + policy.lease_seconds
    return {"ids": ids, "token": batch.token, "owner": batch.partner, "lease": lease}


def _fill(
    connection: Connection,
    batch: Batch,
    most: int,
    departure: Departure,
    now: float,
    policy: Policy,
) -> None:
    """Fill the batch. What cannot leave yet is blocked, and what never can is ended."""
    # One too many shows whether there are more, which spares a turn that would find none.
    look = max(most + 1, _LOOK_AHEAD * departure.may_block_many)
    due, batch.more = _due(connection, batch, look, now)
    obstacles = departure.obstacles(due)
    free = [item for item in due if item.id not in obstacles]
    batch.items, batch.more = free[:most], batch.more or len(free) > most
    alike: dict[End | Block, list[int]] = defaultdict(list)
    for id_, obstacle in obstacles.items():
        alike[obstacle].append(id_)
    # Blocks first, since ending a message takes the shared half of their lock.
    for obstacle, ids in sorted(alike.items(), key=lambda pair: isinstance(pair[0], End)):
        if isinstance(obstacle, End):
            transitions.apply(connection, obstacle.change, ids, now, policy, obstacle.detail)
            batch.more = True  # one may have been waiting behind them
        else:
            blocking.block(connection, ids, obstacle, now)
            if obstacle.reason is Reason.RULE and obstacle.name:
                batch.held_by_rules[obstacle.name] += len(ids)


def _due(connection: Connection, batch: Batch, most: int, now: float) -> tuple[list[Item], bool]:
    """Lock the first that are due and not reserved. Also return whether there may be more."""
    items, more = _read(connection, batch, most, now)
    if items and not writes_alone(connection):
        meanwhile = reservations.reserved(connection, now)  # just before the rows were locked here
        items = [item for item in items if item.id not in meanwhile]
    return items, more


def _read(connection: Connection, batch: Batch, most: int, now: float) -> tuple[list[Item], bool]:
    reserved = [*reservations.reserved(connection, now)]
    terms = {"partner": batch.partner, "now": now, "reserved": reserved}
    items: list[Item] = []
    size = 0
    for priority in range(max(Priority), batch.lowest - 1, -1):
        rest = {"priority": priority, "most": most - len(items)}
        with connection.execute(_DUE, terms | rest) as result:
            for row in chain.from_iterable(result.partitions(_READ_AT_A_TIME)):
                items.append(Item.from_row(row))
                size += len(row[0])
                if size > _MOST_BYTES or len(items) == most:
                    return items, True
    return items, False
