"""What operators have done."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    Connection,
    Row,
    select,
)

from pswsoap.store.database.schema import actions
from pswsoap.store.database.sql import storable
from pswsoap.store.views.search import Search, by_id, within


def find_actions(
    connection: Connection,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
    search: Search | None = None,
) -> Sequence[Row[Any]]:
    """One page of what operators have done. `after` is the last `id` of the page before."""
    search = search or Search()
    query = select(actions).where(*within(actions.c.at, search))
    if search.actor:  # an actor is a name, and then where it acted from
        name = storable(search.actor) + " "
        query = query.where(actions.c.actor.concat(" ").istartswith(name, autoescape=True))
    return by_id(connection, query, most, after, newest_first)


def replays_of(connection: Connection, event_ids: Sequence[int]) -> Sequence[Row[Any]]:
    targets = [str(each) for each in event_ids]
    query = select(actions).where(actions.c.target.in_(targets), actions.c.action == "replay")
    return connection.execute(query).all()
