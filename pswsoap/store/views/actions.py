"""What operators have done."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    Connection,
    Row,
    select,
)

from pswsoap.store.database.schema import actions
from pswsoap.store.views.search import by_id


def find_actions(
    connection: Connection, most: int, after: int | None = None, *, newest_first: bool = True
) -> Sequence[Row[Any]]:
    """One page of what operators have done. `after` is the last `id` of the page before."""
    return by_id(connection, select(actions), most, after, newest_first)


def replays_of(connection: Connection, event_ids: Sequence[int]) -> Sequence[Row[Any]]:
    targets = [str(each) for each in event_ids]
    query = select(actions).where(actions.c.target.in_(targets), actions.c.action == "replay")
    return connection.execute(query).all()
