"""What happens when a message's time runs out: its time to live, its lease or its report's."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, func, select, update

from pswsoap.rules import Rulebooks
from pswsoap.settings import Policy
from pswsoap.store.database.schema import messages
from pswsoap.store.outbox import transitions
from pswsoap.store.outbox.gate import EXPIRED
from pswsoap.store.outbox.results import admit_resends
from pswsoap.store.statuses import ERASED, Change, Status

_SWEEP = 500
_m = messages.c


def anything_to_sweep(connection: Connection, now: float) -> bool:
    # Asked for any such row, PostgreSQL scans the table whenever its statistics are behind.
    return connection.scalar(select(func.min(_m.check_at)).where(_m.check_at <= now)) is not None


def sweep(
    connection: Connection,
    rules: Rulebooks,
    now: float,
    policy: Policy,
    *,
    leases: bool = True,
    alive: Sequence[str] = (),
) -> bool:
    """Act on the timers that have run out. Return whether there may be more.

    `alive` names the claims that the caller is itself sending, however late their leases are.
    """
    query = select(_m.id, _m.status).where(_m.check_at <= now).order_by(_m.check_at).limit(_SWEEP)
    if not leases:
        query = query.where(_m.status != Status.SENDING.value)
    elif alive:
        query = query.where((_m.status != Status.SENDING.value) | _m.claim.not_in(alive))
    ids: dict[str, list[int]] = defaultdict(list)
    for row in connection.execute(query.with_for_update(skip_locked=True)):
        ids[row.status].append(row.id)
    transitions.apply(connection, EXPIRED.change, ids[Status.QUEUED], now, policy, EXPIRED.detail)
    transitions.apply(connection, Change.HEAR_NOTHING, ids[Status.ACCEPTED], now, policy)
    if closed := ids[Status.UNKNOWN]:  # their time to live has ended, and they hold a secret
        connection.execute(
            update(messages).where(_m.id.in_(closed)).values(secret=ERASED, check_at=None)
        )
    if lost := ids[Status.SENDING]:
        _give_up_on(connection, lost, rules, now, policy)
    return sum(map(len, ids.values())) == _SWEEP


def _give_up_on(
    connection: Connection, ids: list[int], rules: Rulebooks, now: float, policy: Policy
) -> None:
    """The process that claimed these is gone, and nobody knows if it had sent them."""
    detail = "the process that was sending it stopped before the gateway's answer was stored"
    again = sorted(admit_resends(connection, ids, rules, now, policy))
    connection.execute(update(messages).where(_m.id.in_(ids)).values(doubts=_m.doubts + 1))
    if again:
        connection.execute(update(messages).where(_m.id.in_(again)).values(resends=_m.resends + 1))
    transitions.apply(connection, Change.RETRY, again, now, policy, detail)
    transitions.apply(connection, Change.LOSE_TRACK, ids, now, policy, detail)
