"""New rows for the outbox, counted against their partners' caps and written together."""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection

from pswsoap.model import Message
from pswsoap.rules import Moment, Rulebook
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import messages
from pswsoap.store.outbox.ledger import Ledger


class Entries:
    """`coming` are all the messages that it may be given, with their partners' rules."""

    def __init__(
        self,
        connection: Connection,
        coming: Iterable[tuple[Rulebook | None, Sequence[Message]]],
        now: float,
    ) -> None:
        self.connection = connection
        self.now = now
        self._rows: list[dict[str, Any]] = []
        self._ledgers: dict[str, Ledger] = {}
        for rules, theirs in coming:
            if rules and rules.applies(Moment.COMMIT):
                ledger = self._ledgers.setdefault(rules.partner, Ledger(connection, rules))
                ledger.people.update(message.to for message in theirs)
        for partner in sorted(self._ledgers):  # in one order on every node, or two would deadlock
            self._ledgers[partner].lock()

    def require_room(self, partner: str, message: Message) -> None:
        if ledger := self._ledgers.get(partner):
            ledger.require_room(message, self.now)

    def add(self, row: dict[str, Any], message: Message) -> None:
        self._rows.append(row)
        if ledger := self._ledgers.get(row["partner"]):
            ledger.enter(message, self.now)

    def write(self) -> None:
        if self._rows:
            rowsets.insert(self.connection, messages, self._rows)
        for ledger in self._ledgers.values():
            ledger.save()
