"""The log of logons, requests and messages that were refused.

Each partner keeps its latest refusals of each kind, and so do unknown callers together. So a flood
takes a fixed room, and pushes out nothing but its own like.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import refusals

KEPT = 2000
_LOCAL_DIGITS = 7

_r = refusals.c


class Kind(StrEnum):
    LOGON = "logon"
    REQUEST = "request"
    MESSAGE = "message"


class Entry(NamedTuple):
    at: float
    partner: str | None
    kind: Kind
    interface: str
    address: str | None
    receiver: str | None
    reason: str
    times: int


def keep(connection: Connection, entries: Sequence[Entry]) -> None:
    rowsets.insert(connection, refusals, [each._asdict() for each in entries])
    # In one order on every node, or two of them could wait for each other.
    for partner, kind in sorted({(each.partner or "", each.kind.value) for each in entries}):
        alike = (_r.partner == (partner or None), _r.kind == kind)
        newest_first = select(_r.id).where(*alike).order_by(_r.id.desc())
        if first_too_old := connection.scalar(newest_first.offset(KEPT).limit(1)):
            connection.execute(delete(refusals).where(*alike, _r.id <= first_too_old))


def forget(connection: Connection, number: str) -> None:
    """Erase a person's refusals. The number may have been mistyped, so its end is enough."""
    connection.execute(delete(refusals).where(_r.receiver.contains(number[-_LOCAL_DIGITS:])))
