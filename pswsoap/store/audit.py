"""The record of what operators have done."""

from collections.abc import Sequence

from sqlalchemy import Connection

from pswsoap.store.database.schema import actions


def record_action(
    connection: Connection, actor: str, action: str, targets: Sequence[object], now: float
) -> None:
    if targets:
        entry = {"at": now, "actor": actor, "action": action}
        connection.execute(actions.insert(), [{**entry, "target": str(each)} for each in targets])
