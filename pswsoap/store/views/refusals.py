"""Finding what intake has turned away."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from pswsoap.store.database.schema import refusals
from pswsoap.store.views.search import Filter, by_id, narrowed, within

_r = refusals.c


def find_refusals(
    connection: Connection,
    wanted: Filter,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Row[Any]]:
    """Return one page of refusals. `after` is the last `id` of the page before."""
    filters = ((_r.partner, wanted.partner), (_r.kind, wanted.kind), (_r.receiver, wanted.number))
    query = select(refusals).where(*narrowed(connection, [], filters), *within(_r.at, wanted))
    return by_id(connection, query, most, after, newest_first)
