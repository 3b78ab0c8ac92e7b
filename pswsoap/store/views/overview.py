"""Figures for the console. Each reads a range of one index, and never the whole store."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import Connection, Select, bindparam, func, literal_column, select

from pswsoap.model import Outcome
from pswsoap.store.database.schema import events, history, messages, unreadable
from pswsoap.store.statuses import Status
from pswsoap.store.views.events import IS_INCOMING

_m, _e = messages.c, events.c

_RECENT_STEPS = 100

# Naming every status turns one scan of the index by status into a short range for each.
_SENT = (
    select(_m.status, func.count())
    .where(_m.status.in_([literal_column(f"'{status}'") for status in Status]))
    .where(_m.created_at >= bindparam("start"), _m.created_at < bindparam("end"))
    .group_by(_m.status)
)
_NEEDING_ATTENTION = {
    "unknown": select(_m.id).where(_m.status == literal_column(f"'{Status.UNKNOWN}'")),
    "dead": select(_e.id).where(_e.dead_at.is_not(None)),
    "unreadable": select(unreadable.c.id),
    "unmatched": select(_e.id).where(_e.unmatched_key.is_not(None)),
}


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    statuses: Counter[str]
    """The messages submitted in it, by the status that they have now."""


def traffic(connection: Connection, start: float, seconds: float, count: int) -> list[Period]:
    """Count the messages in `count` periods of `seconds` each, from `start` on."""
    bounds = [(start + seconds * n, start + seconds * (n + 1)) for n in range(count)]
    return [Period(*each, _statuses(connection, *each)) for each in bounds]


def _statuses(connection: Connection, start: float, end: float) -> Counter[str]:
    rows = connection.execute(_SENT, {"start": start, "end": end})
    return Counter({status: number for status, number in rows})  # noqa: C416


def incoming_since(connection: Connection, start: float) -> int:
    query = select(func.count()).where(IS_INCOMING, _e.received_at >= start)
    return connection.execute(query).scalar_one()


def last_submitted(connection: Connection, partners: Iterable[str]) -> dict[str, float | None]:
    latest = select(_m.created_at).order_by(_m.created_at.desc()).limit(1)
    return {name: connection.scalar(latest.where(_m.partner == name)) for name in partners}


def last_failure(connection: Connection) -> str | None:
    """Tell why the latest attempt, by any node, did not reach the gateway, or None if it did."""
    latest = select(history).order_by(history.c.id.desc()).limit(_RECENT_STEPS)
    attempt = next((row for row in connection.execute(latest).all() if row.routes), None)
    return attempt.detail if attempt and attempt.what == Outcome.NOT_SENT else None


def needing_attention(connection: Connection, most: int | None = None) -> dict[str, int]:
    """Count each kind that needs attention, no further than `most`."""
    return connection.execute(_attention_counts(most)).one()._asdict()


@cache
def _attention_counts(most: int | None) -> Select[Any]:
    counts = (
        select(func.count()).select_from(rows.limit(most).subquery()).scalar_subquery().label(name)
        for name, rows in _NEEDING_ATTENTION.items()
    )
    return select(*counts)
