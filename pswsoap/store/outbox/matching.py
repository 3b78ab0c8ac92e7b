"""Matching delivery reports to messages, whichever is stored first."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select, update

from pswsoap.model import DeliveryReport
from pswsoap.model.records import event_from_record
from pswsoap.settings import Policy
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import chunks, lock, storable
from pswsoap.store.outbox import consent, transitions
from pswsoap.store.statuses import Change, Status, pending

_m = messages.c
_KEYS = bindparam("keys", expanding=True, type_=_m.gateway_key.type)
_BY_KEY = select(
    _m.id, _m.reference, _m.partner, _m.receiver, _m.receipt, _m.status, _m.gateway_key
).where(_m.gateway_key.in_(_KEYS))
_WAITING = select(events.c.id, events.c.payload).where(events.c.unmatched_key.in_(_KEYS))
_REPORTED = {
    meaning: transitions.guarded(change).where(_m.id == bindparam("key"))
    for meaning, change in (("failed", Change.FAIL), ("delivered", Change.DELIVER))
}


# If a report and its reference were stored at the same moment, neither transaction would see the
# other's row. So those that store references share a lock that storing reports takes alone.


def lock_for_references(connection: Connection) -> None:
    lock(connection, "reports", shared=True)


def lock_for_reports(connection: Connection) -> None:
    lock(connection, "reports")


def match(
    connection: Connection, reports: Sequence[DeliveryReport], now: float, policy: Policy
) -> list[dict[str, Any]]:
    """Apply reports to their messages, and return the columns that tie each report to its own."""
    candidates = _candidates(connection, {_key(report) for report in reports} - {""})
    found = [_best(report, candidates.get(_key(report), [])) for report in reports]
    pairs = [(report, row) for report, row in zip(reports, found, strict=True) if row]
    for meaning, statement in _REPORTED.items():
        rows = [
            {"key": row.id, "now": now, "detail": storable(report.state)}
            for report, row in pairs
            if report.meaning == meaning
        ]
        if rows:
            connection.execute(statement, rows)
    for report, row in pairs:
        if report.barred and row.partner in policy.opting_out:
            consent.opt_out(connection, row.partner, row.receiver, "BARRED", now, policy)
    return [_ties(report, row, now, policy) for report, row in zip(reports, found, strict=True)]


def match_waiting(connection: Connection, keys: Sequence[str], now: float, policy: Policy) -> None:
    """Apply the reports that came before these references did."""
    rows = connection.execute(_WAITING, {"keys": keys}).all() if keys else []
    early = [event_from_record(json.loads(row.payload)) for row in rows]
    if early:
        ties = match(
            connection, [each for each in early if isinstance(each, DeliveryReport)], now, policy
        )
        connection.execute(
            update(events).where(events.c.id == bindparam("key")),
            [{"key": row.id, **tie} for row, tie in zip(rows, ties, strict=True)],
        )


def _key(report: DeliveryReport) -> str:
    return storable(report.reference).lower()


def _candidates(connection: Connection, keys: Iterable[str]) -> dict[str, list[Any]]:
    by_key: dict[str, list[Any]] = {}
    for chunk in chunks(list(keys)):
        for row in connection.execute(_BY_KEY, {"keys": chunk}):
            by_key.setdefault(row.gateway_key, []).append(row)
    return by_key


def _best(report: DeliveryReport, rows: list[Any]) -> Any:
    """Numeric references may come round again. Then the receiver decides, and then the latest."""
    theirs = [row for row in rows if report.receiver.endswith(row.receiver)]
    if report.receiver and report.reference.isdigit():
        # Not another person's finished message: the right one may be about to get its reference.
        rows = [row for row in rows if row.status == Status.ACCEPTED]
    return max(theirs or rows, key=lambda row: row.id, default=None)


def _ties(report: DeliveryReport, row: Any, now: float, policy: Policy) -> dict[str, Any]:
    wanted = row is not None and row.receipt and row.partner in policy.forwarded
    return {
        "unmatched_key": None if row else _key(report),
        "message_reference": row.reference if row else None,
        "partner": row.partner if row else None,
        **pending(now if wanted else None),
    }
