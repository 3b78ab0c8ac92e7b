"""Matching delivery reports to messages, whichever is stored first.

A report belongs to a message of its own account: by our reference if the provider repeats that,
and otherwise by the provider's. Ours also finds the messages of an account that has been renamed.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, bindparam, select, update

from pswsoap.model import DeliveryReport
from pswsoap.model.numbers import tidy_number
from pswsoap.model.records import event_from_record
from pswsoap.settings import Policy
from pswsoap.store import progress
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import from_json, lock, storable
from pswsoap.store.outbox import opt_outs, transitions
from pswsoap.store.statuses import Change, pending_for

_m = messages.c
_WAITING = select(events.c.id, events.c.account, events.c.payload, events.c.received_at).where(
    rowsets.among(events.c.unmatched_key, "keys")
)
_REPORTED = {
    "failed": transitions.guarded(Change.FAIL),
    "delivered": transitions.guarded(Change.DELIVER),
}


class _Candidate(NamedTuple):
    """A message that has the reference which a report names."""

    id: int
    reference: str
    partner: str
    receiver: str
    receipt: bool
    status: str
    account: str
    left_at: float | None
    key: str


class Match(NamedTuple):
    """A report, and the message that it belongs to, if that is known."""

    report: DeliveryReport
    message: _Candidate | None


def _found_by(column: Any) -> Select[Any]:
    others = (_m[name] for name in _Candidate._fields[:-1])
    return select(*others, column.label("key")).where(rowsets.among(column, "keys"))


_BY_THEIR_REFERENCE, _BY_OUR_REFERENCE = _found_by(_m.gateway_key), _found_by(_m.reference)


# If a report and its reference were stored at the same moment, neither transaction would see the
# other's row. So those that store references share a lock that storing reports takes alone.


def lock_for_references(connection: Connection) -> None:
    """Take the lock of a transaction that stores the gateway's references."""
    lock(connection, "reports", shared=True)


def lock_for_reports(connection: Connection) -> None:
    """Take the lock of a transaction that stores reports."""
    lock(connection, "reports")


def find(
    connection: Connection, arrived: Sequence[tuple[str, DeliveryReport]], policy: Policy
) -> list[Match]:
    """Find the message of each report, which is given with its account."""
    ours, theirs = ([key(report) for _, report in arrived] for key in (our_key, _key))
    by_theirs = _candidates(connection, _BY_THEIR_REFERENCE, set(theirs) - {""})
    by_ours = _candidates(connection, _BY_OUR_REFERENCE, set(ours) - {""})
    matches = []
    for (account, report), our, their in zip(arrived, ours, theirs, strict=True):
        if our:
            named = (r for r in by_ours.get(our, ()) if policy.may_report_for(account, r.account))
            row = next(named, None)
        else:
            row = _best(report, [r for r in by_theirs.get(their, ()) if r.account == account])
        matches.append(Match(report, row))
    return matches


def apply(
    connection: Connection,
    matches: Sequence[Match],
    now: float,
    policy: Policy,
    received_at: Sequence[float] = (),
) -> list[dict[str, Any]]:
    """Apply reports to their messages, and return the columns of each report's event.

    `received_at` has the time of each, if they came before now.
    """
    pairs = [(report, row) for report, row in matches if row]
    for meaning, statement in _REPORTED.items():
        states = {row.id: report.state for report, row in pairs if report.meaning == meaning}
        if states:
            rows = [{"id": id_, "detail": storable(state)} for id_, state in states.items()]
            rowsets.update(connection, statement, rows, now=now)
    _mark_conflicts(connection, pairs)
    _note_waits(connection, zip(matches, received_at or repeat(now), strict=False))
    progress.note_steps(connection, ((row.reference, f"reported {r.meaning}") for r, row in pairs))
    for report, row in pairs:
        if report.barred and row.partner in policy.opting_out:
            origin = opt_outs.Origin("BARRED", now)
            opt_outs.opt_out(connection, row.partner, [row.receiver], origin, now, policy)
    return [_event_columns(report, row, now, policy) for report, row in matches]


def match_waiting(connection: Connection, keys: Sequence[str], now: float, policy: Policy) -> None:
    """Apply the reports that came before these references did."""
    rows = connection.execute(_WAITING, {"keys": keys}).all() if keys else []
    early = [(row.account, event_from_record(from_json(row.payload))) for row in rows]
    if early:
        reports = [(account, each) for account, each in early if isinstance(each, DeliveryReport)]
        times = [row.received_at for row in rows]
        columns = apply(connection, find(connection, reports, policy), now, policy, times)
        connection.execute(
            update(events).where(events.c.id == bindparam("key")),
            [{"key": row.id, **values} for row, values in zip(rows, columns, strict=True)],
        )


def our_key(report: DeliveryReport) -> str:
    """Return our reference as a report repeats it, or "" if it does not."""
    return storable(report.message_reference).lower() if report.message_reference else ""


def _key(report: DeliveryReport) -> str:
    """Return the provider's reference, or "" for a report that is matched by ours."""
    return "" if report.message_reference else storable(report.reference).lower()


def _candidates(
    connection: Connection, query: Select[Any], keys: Collection[str]
) -> dict[str, list[_Candidate]]:
    """Return the messages that have these keys, by key."""
    by_key: dict[str, list[_Candidate]] = {}
    rows = rowsets.fetch(connection, query, {"keys": list(keys)}) if keys else ()
    for row in map(_Candidate._make, rows):
        by_key.setdefault(row.key, []).append(row)
    return by_key


def _best(report: DeliveryReport, rows: list[_Candidate]) -> _Candidate | None:
    """Choose the latest of the messages that a report can belong to.

    The gateway reuses numeric references, so for one of those the receiver must agree too.
    """
    number = tidy_number(report.receiver).lstrip("0")
    theirs = [row for row in rows if number and row.receiver.endswith(number)]
    if not theirs and not (number and report.reference.isdigit()):
        theirs = rows
    return max(theirs, default=None)  # the latest, as the id comes first


def _note_waits(connection: Connection, matches: Iterable[tuple[Match, float]]) -> None:
    """Note the wait of each message that gets its first report of delivery or failure."""
    waits: dict[int, float] = {}
    for (report, row), at in matches:
        if row and row.left_at and report.meaning in _REPORTED and row.status not in _REPORTED:
            waits.setdefault(row.id, at - row.left_at)
    progress.note_waits(connection, progress.Stage.REPORT, (((), each) for each in waits.values()))


def _mark_conflicts(connection: Connection, pairs: list[tuple[DeliveryReport, _Candidate]]) -> None:
    """Mark the messages that have been reported both as delivered and as failed.

    Each part of a long text may get a report of its own, and one part may have been lost.
    """
    heard: dict[int, set[str]] = {}
    for report, row in pairs:
        heard.setdefault(row.id, {row.status}).add(report.meaning)
    if ids := [id_ for id_, words in heard.items() if words >= _REPORTED.keys()]:
        connection.execute(update(messages).where(_m.id.in_(ids)).values(conflicting=True))


def _event_columns(
    report: DeliveryReport, row: _Candidate | None, now: float, policy: Policy
) -> dict[str, Any]:
    partner = row.partner if row else None
    is_wanted = bool(row and row.receipt) or partner in policy.always_reported
    return {
        "unmatched_key": None if row else _key(report),
        "message_reference": row.reference if row else None,
        "has_message": (row and row.receiver == tidy_number(report.receiver)) or None,
        "partner": partner,
        **pending_for(partner, now, policy, is_wanted=is_wanted and not report.is_interim),
    }
