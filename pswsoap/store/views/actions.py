"""Searching the audit log."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    Connection,
    Row,
    select,
)

from pswsoap.store.database.schema import actions
from pswsoap.store.database.sql import storable
from pswsoap.store.views.search import Filter, by_id, within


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
