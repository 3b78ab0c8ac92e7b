"""Searching the audit log and the log of refusals."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    Connection,
    Row,
    select,
)

from pswsoap.store.database.schema import actions, refusals
from pswsoap.store.database.sql import storable
from pswsoap.store.views.search import Filter, by_id, narrowed, within


def find_actions(
    connection: Connection,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
    wanted: Filter | None = None,
) -> Sequence[Row[Any]]:
    """Return one page of what operators have done. `after` is the last `id` of the page before."""
    wanted = wanted or Filter()
    query = select(actions).where(*within(actions.c.at, wanted))
    if wanted.actor:  # an actor is a name, and then where it acted from
        name = storable(wanted.actor) + " "
        query = query.where(actions.c.actor.concat(" ").istartswith(name, autoescape=True))
    return by_id(connection, query, most, after, newest_first)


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
