"""Taking a batch out of the queue: it is reserved while its request is built, and then claimed.

A reserved message is still `queued`, and surely unsent, but other workers skip it. The claim comes
right before the first byte, so few of the messages that a crash leaves `unknown` had not left.

A reservation is one row for the whole batch, because a mark on each message would cost as much as
the claim does. It is a lease, so it ends by itself if its worker dies.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from sqlalchemy import (
    BindParameter,
    Connection,
    Select,
    and_,
    bindparam,
    delete,
    false,
    func,
    select,
    true,
    update,
)

from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.settings import Policy
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store import blocking, progress
from pswsoap.store.blocking import Block, Reason
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import history, lost_attempts, messages, reservations
from pswsoap.store.database.sql import (
    earliest_by,
    from_json,
    insert_if_new,
    to_json,
    unindexed,
    writes_alone,
)
from pswsoap.store.outbox import gate, rate_limit, transitions
from pswsoap.store.outbox.gate import (
    OUTGOING,
    Departure,
    Discard,
    Obstacle,
    OutgoingMessage,
    Reroute,
)
from pswsoap.store.outbox.rate_limit import RateLimit
from pswsoap.store.statuses import Change, Status

MOST_BATCH_BYTES = 4 * 1024 * 1024
_LOOK_AHEAD = 500
_READ_AT_A_TIME = 10  # so that a run of MMS goes only a little past `MOST_BATCH_BYTES`

_m = messages.c
_TOKEN: BindParameter[str] = bindparam("token")
_LEASE: BindParameter[float] = bindparam("lease")
_CHOSEN = rowsets.among(_m.id, "ids")
_NOT_MOVED = unindexed(_m.partner) == bindparam("owner")
_IS_ADMITTED, _IS_SCHEDULED = _m.admitted == true(), _m.admitted == false()
_WAITING = earliest_by((_m.partner, _m.admitted, _m.priority, _m.account), _m.send_at)
_IS_DUE = and_(
    _m.partner == bindparam("partner"),
    _m.account == bindparam("account"),
    _m.send_at <= bindparam("now"),
)
_HIGHEST_FIRST = sorted(Priority, reverse=True)
# Most of a partner's queues are empty, and one statement finds the others sooner than one each.
_DUE_SINCE = select(
    *(
        select(func.min(_m.send_at))
        .where(_IS_DUE, stage, _m.priority == each.value)
        .scalar_subquery()
        for each in _HIGHEST_FIRST
        for stage in (_IS_SCHEDULED, _IS_ADMITTED)
    )
)
_FIRST_DUE = (
    OUTGOING.where(_IS_DUE, _m.priority == bindparam("priority"))
    .where(_m.id + 0 <= bindparam("last_id"))  # adding 0 keeps the planner on the queue's index
    .order_by(_m.send_at, _m.id)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True, of=messages)
)
_DUE = _FIRST_DUE.where(_IS_ADMITTED, ~rowsets.among(_m.id, "reserved"))
_FALLEN_DUE = _FIRST_DUE.where(_IS_SCHEDULED)
_CLAIM = (
    transitions.guarded(Change.CLAIM)
    .where(_CHOSEN, _NOT_MOVED)
    .values(claim=_TOKEN, check_at=_LEASE, left_at=bindparam("now"), attempts=_m.attempts + 1)
)
_RENEW_CLAIMED = (
    update(messages)
    .where(_CHOSEN, _m.claim == _TOKEN, unindexed(_m.status) == Status.SENDING.value)
    .values(check_at=_LEASE)
)
_REROUTE = update(messages).where(_CHOSEN).values(account=bindparam("to"), **blocking.NOT_BLOCKED)
_IN_DOUBT = select(_m.receiver).where(_CHOSEN, _m.doubts > 0)
_CLAIM_AGAIN = _RENEW_CLAIMED.where(_NOT_MOVED)

_r = reservations.c
_IS_MINE = _r.token == bindparam("mine")
_RESERVATIONS = select(_r.message_ids, _r.held_until)
_ADD_RESERVATION = reservations.insert()
_RENEW_RESERVATION = update(reservations).where(_IS_MINE).values(held_until=bindparam("until"))
_END_RESERVATION = delete(reservations).where(_IS_MINE).returning(_r.message_ids, _r.held_until)
_END_LAPSED = delete(reservations).where(_r.held_until <= bindparam("now"))


@dataclass
class Batch:
    """The messages of one partner that a worker has reserved for its next request to an account."""

    partner: str
    token: str
    """Names the reservation, and then the claim."""
    rules: Rulebooks
    lowest: Priority = Priority.NORMAL
    """It takes only messages of this priority or higher."""
    account: str = DEFAULT_ACCOUNT
    last_id: int = 2**62
    """It takes no message with a higher id. By default that is no limit."""
    items: list[OutgoingMessage] = field(default_factory=list)
    reserved_at: float = 0
    more: bool = False
    """Further messages may be due."""
    limited_by: RateLimit | None = None
    """The rate limit that left the batch empty, if one did."""
    delayed_by_rules: Counter[str] = field(default_factory=Counter)
    """How many messages each rule blocked while the batch was filled."""
    refused_by_rules: Counter[str] = field(default_factory=Counter)
    """How many scheduled messages each rule refused then."""
    rerouted: Counter[str] = field(default_factory=Counter)
    """How many messages were moved to each other account then, or by its results."""

    @property
    def ids(self) -> list[int]:
        return [item.id for item in self.items]


class Queue(NamedTuple):
    """The queued messages of one partner, priority and account."""

    partner: str
    priority: Priority
    account: str


def waiting(connection: Connection) -> dict[Queue, float]:
    """Return each queue that has messages, and when its first is due."""
    found: dict[Queue, float] = {}
    for partner, _, priority, account, due in connection.execute(_WAITING):
        queue = Queue(partner, Priority(priority), account)
        found[queue] = min(due, found.get(queue, due))
    return found


def last_id(connection: Connection) -> int:
    """Return the id of the latest message, or 0."""
    return connection.scalar(select(func.max(_m.id))) or 0


def reserve(
    connection: Connection,
    batch: Batch,
    most: int,
    rate_limits: Sequence[RateLimit],
    now: float,
    policy: Policy,
) -> None:
    """Put a partner's next messages in `batch`, the highest priority first.

    The batch is filled in place so that the caller can hand it back if the commit is in doubt.
    With `most` at 0 it only deals with those that cannot leave by this account now.
    """
    tokens = {limit: rate_limit.tokens(connection, limit, now) for limit in rate_limits}
    allowed = {limit: left + limit.credit(batch.lowest) for limit, left in tokens.items()}
    batch.items, batch.reserved_at = [], now
    batch.delayed_by_rules, batch.refused_by_rules, batch.rerouted = Counter(), Counter(), Counter()
    batch.limited_by = next((limit for limit in reversed(rate_limits) if allowed[limit] < 1), None)
    if batch.limited_by:
        return
    departure = Departure(connection, batch.rules[batch.partner], now, policy)
    if departure.is_open:
        _fill(connection, batch, int(min([most, *allowed.values()])), departure, now, policy)
    if batch.items:
        _add_reservation(connection, batch.token, batch.ids, now + policy.lease_seconds)
        for limit, left in tokens.items():
            rate_limit.set_tokens(connection, limit, left - len(batch.items), now)


def claim(
    connection: Connection,
    batch: Batch,
    items: Sequence[OutgoingMessage],
    now: float,
    policy: Policy,
) -> bool:
    """Mark messages `sending`. Return whether all may still leave, and are the batch's to send.

    One may have been cancelled meanwhile. One that another route has failed is already claimed.
    """
    if Departure(connection, batch.rules[batch.partner], now, policy).obstacles(items):
        return False
    ids = [item.id for item in items]
    if claim_reserved(connection, batch, ids, now, policy) == len(ids):
        progress.note_steps(connection, ((item.reference, Status.SENDING) for item in items))
        return True
    again = connection.execute(_CLAIM_AGAIN, _parameters(batch, ids, now, policy))
    return again.rowcount == len(ids)


def claim_reserved(
    connection: Connection, batch: Batch, ids: Sequence[int], now: float, policy: Policy
) -> int:
    """Claim those of the messages that the batch still has reserved. Return how many."""
    if not (ours := _take_from_reservation(connection, batch.token, ids)):
        return 0
    return connection.execute(_CLAIM, _parameters(batch, ours, now, policy) | {"now": now}).rowcount


def renew(connection: Connection, batches: Sequence[Batch], now: float, policy: Policy) -> None:
    """Extend the leases on these batches' reserved and claimed messages."""
    until = now + policy.lease_seconds
    for batch in batches:
        connection.execute(_RENEW_RESERVATION, {"mine": batch.token, "until": until})
        connection.execute(_RENEW_CLAIMED, _parameters(batch, batch.ids, now, policy))


def _parameters(batch: Batch, ids: Sequence[int], now: float, policy: Policy) -> dict[str, Any]:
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
    """Fill the batch. What cannot leave is blocked, moved to another account, or ended."""
    # One too many shows whether there are more, which spares a turn that would find none.
    look = max(most + 1, _LOOK_AHEAD * (departure.may_block_many or not most))
    queue = {"partner": batch.partner, "account": batch.account, "now": now}
    queue["last_id"] = batch.last_id
    to_admit, to_send = _priorities_due(connection, queue, batch.lowest)
    fallen_due, more_to_admit = _read(connection, _FALLEN_DUE, queue, to_admit, look)
    refused = gate.admit_due(connection, fallen_due, batch.rules, now, policy)
    due, more = _due(connection, queue, to_send, look, now)
    if more_to_admit:  # and those go before any of lower priority
        due, more = [item for item in due if item.priority >= fallen_due[-1].priority], True
    obstacles = departure.obstacles(due) | refused
    free = [item for item in due if item.id not in obstacles]
    batch.items, batch.more = free[:most], more or len(free) > most
    if more and not most and (block := departure.outage_block(batch.account)):
        # They have no other account, and would hide those behind them that have.
        obstacles |= {item.id: block for item in free}
    alike: dict[Obstacle, list[int]] = defaultdict(list)
    for id_, obstacle in obstacles.items():
        alike[obstacle].append(id_)
    held = (item for item in due if isinstance(obstacles.get(item.id), Block))
    progress.note_steps(connection, ((item.reference, "blocked") for item in held))
    # Blocks first, since ending a message takes the shared half of their lock.
    for obstacle, ids in sorted(alike.items(), key=lambda pair: isinstance(pair[0], Discard)):
        if isinstance(obstacle, Discard):
            transitions.apply(connection, obstacle.change, ids, now, policy, obstacle.detail)
            batch.more = True  # one may have been waiting behind them
            if obstacle.rule:
                batch.refused_by_rules[obstacle.rule] += len(ids)
        elif isinstance(obstacle, Reroute):
            reroute(connection, ids, batch.account, obstacle, now)
            batch.rerouted[obstacle.account] += len(ids)
        else:
            blocking.block(connection, ids, obstacle, now)
            if obstacle.reason is Reason.RULE and obstacle.name:
                batch.delayed_by_rules[obstacle.name] += len(ids)


def reroute(
    connection: Connection, ids: Sequence[int], account: str, to: Reroute, now: float
) -> None:
    """Move locked messages from this account to another, and say so in their history."""
    if receivers := set(connection.scalars(_IN_DOUBT, {"ids": ids})):
        # This account may yet report on them, and the report must not pass for another message's.
        rows = [{"receiver": each, "at": now} for each in sorted(receivers)]
        connection.execute(insert_if_new(connection, lost_attempts), rows)
    connection.execute(_REROUTE, {"ids": ids, "to": to.account})
    detail = f"from {account} to {to.account}, since {to.reason}"
    entry = {"at": now, "what": "rerouted", "detail": detail}
    rowsets.insert(connection, history, [{"message_id": id_, **entry} for id_ in ids])


def _priorities_due(
    connection: Connection, queue: dict[str, Any], lowest: Priority
) -> tuple[list[Priority], list[Priority]]:
    """Return the priorities that have scheduled messages due, and those that have any due."""
    row = connection.execute(_DUE_SINCE, queue).one()
    to_admit, to_send = [], []
    for priority, scheduled, admitted in zip(_HIGHEST_FIRST, row[::2], row[1::2], strict=True):
        if priority < lowest:
            break
        if scheduled is not None:
            to_admit.append(priority)
        if scheduled is not None or admitted is not None:
            to_send.append(priority)
    return to_admit, to_send


def _due(
    connection: Connection, queue: dict[str, Any], priorities: list[Priority], most: int, now: float
) -> tuple[list[OutgoingMessage], bool]:
    """Lock the first messages that are due and not reserved. Also return if there may be more."""
    parameters = queue | {"reserved": [*reserved_ids(connection, now)]}
    items, more = _read(connection, _DUE, parameters, priorities, most)
    if items and not writes_alone(connection):
        meanwhile = reserved_ids(connection, now)  # just before the rows were locked here
        items = [item for item in items if item.id not in meanwhile]
    return items, more


def _read(
    connection: Connection,
    query: Select[Any],
    parameters: dict[str, Any],
    priorities: list[Priority],
    most: int,
) -> tuple[list[OutgoingMessage], bool]:
    items: list[OutgoingMessage] = []
    size = 0
    for priority in priorities:
        rest = {"priority": priority.value, "most": most - len(items)}
        with connection.execute(query, parameters | rest) as result:
            for row in chain.from_iterable(result.partitions(_READ_AT_A_TIME)):
                items.append(OutgoingMessage.from_row(row))
                size += len(row[0])
                if size > MOST_BATCH_BYTES or len(items) == most:
                    return items, True
    return items, False


def reserved_ids(connection: Connection, now: float) -> set[int]:
    """Return the ids of all reserved messages, after ending the reservations that have lapsed."""
    rows = connection.execute(_RESERVATIONS).all()
    if any(row.held_until <= now for row in rows):
        connection.execute(_END_LAPSED, {"now": now})
        rows = connection.execute(_RESERVATIONS).all()  # one may have been renewed just in time
    return {id_ for row in rows for id_ in from_json(row.message_ids)}


def end_reservations(connection: Connection) -> None:
    """End every reservation, so that no batch is claimed before its messages are read anew."""
    connection.execute(delete(reservations))


def _add_reservation(
    connection: Connection, token: str, ids: Collection[int], until: float
) -> None:
    connection.execute(
        _ADD_RESERVATION, {"token": token, "message_ids": to_json([*ids]), "held_until": until}
    )


def _take_from_reservation(connection: Connection, token: str, ids: Sequence[int]) -> list[int]:
    """Take these messages out of a reservation. Return those that were still in it."""
    row = connection.execute(_END_RESERVATION, {"mine": token}).first()
    if row is None:
        return []
    reserved = set(from_json(row.message_ids))
    if rest := reserved.difference(ids):
        _add_reservation(connection, token, rest, row.held_until)
    return [id_ for id_ in ids if id_ in reserved]
