"""Reading events from the store for the outlets that want them. No write can hold it up."""

import asyncio
from functools import partial

from sqlalchemy import Connection

from pswsoap.service.inbound.forwarding.errands import Errands
from pswsoap.service.inbound.forwarding.outlet import Need, Outlet
from pswsoap.store.database import Database
from pswsoap.store.inbox import picking
from pswsoap.store.inbox.picking import Picked

_GATHER_SECONDS = 0.03


class Reader:
    def __init__(self, database: Database, errands: Errands) -> None:
        self._database = database
        self._errands = errands
        self._asking: dict[Outlet, None] = {}
        self._asked = asyncio.Event()

    def ask(self, outlet: Outlet) -> None:
        self._asking[outlet] = None
        self._asked.set()

    async def run(self) -> None:
        """A lone event is read at once. Under load, a short pause lets many share one read."""
        while await self._asked.wait():
            self._asked.clear()
            asking, self._asking = self._asking, {}
            needs = {each: each.need() for each in asking if each.is_leased and each.is_hungry}
            if needs and await self._serve(needs) > 1 and not any(each.has_more for each in needs):
                await asyncio.sleep(_GATHER_SECONDS)

    async def _serve(self, needs: dict[Outlet, Need]) -> int:
        read = partial(self._database.read, _read, list(needs.values()), self._database.now())
        answers = await self._errands.run(read)
        if answers is None:
            return 0
        for (outlet, need), (picked, overdue) in zip(needs.items(), answers, strict=True):
            outlet.admit(need, picked, overdue)
            if picked.events and picked.has_more:
                self.ask(outlet)
        return sum(len(picked.events) for picked, _ in answers)


def _read(connection: Connection, needs: list[Need], now: float) -> list[tuple[Picked, list[int]]]:
    return [(_pick(connection, need, now), _overdue(connection, need, now)) for need in needs]


def _pick(connection: Connection, need: Need, now: float) -> Picked:
    if need.probe_from is None:
        return picking.pick(connection, need.wish, now)
    return picking.pick_one(connection, need.wish, need.probe_from, now)


def _overdue(connection: Connection, need: Need, now: float) -> list[int]:
    if need.overdue_after is None:
        return []
    found = picking.overdue(connection, need.wish, now - need.overdue_after)
    return sorted(set(found).difference(need.wish.skipped_ids))
