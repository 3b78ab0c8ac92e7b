"""What the rules that count, or that hold, would do to a list if it were sent now."""

from collections.abc import Iterator, Sequence

from sqlalchemy import Connection

from pswsoap.bulk.checking import Row
from pswsoap.bulk.sending.report import count
from pswsoap.rules import Moment, Refused, Rulebook
from pswsoap.store.outbox.quotas import Ledger


def foresee(
    connection: Connection | None, rules: Rulebook, rows: Sequence[Row], now: float
) -> list[str]:
    """Mark the rows that a cap has no room for, and return what to tell. Nothing is written."""
    if rules.applies(Moment.COMMIT):
        lines = list(_refusals(Ledger(connection, rules, now, is_rehearsal=True), rows, now))
    else:
        lines = []
    messages = (row.message for row in rows if row.message and not row.refusal)
    if rules.applies(Moment.DEPARTURE):
        holds = [hold for each in messages if (hold := rules.hold(each, now))]
        lines += [f"{count(len(holds), 'message')} would be {holds[0].reason}."] if holds else []
    return lines


def _refusals(ledger: Ledger, rows: Sequence[Row], now: float) -> Iterator[str]:
    ledger.people.update(row.message.to for row in rows if row.message)
    refused: dict[str, list[Row]] = {}
    for row in rows:
        assert row.message
        try:
            ledger.take(row.message, now)
        except Refused as error:
            row.refusal = str(error)
            refused.setdefault(error.setting, []).append(row)
    for first, *others in refused.values():
        many = count(1 + len(others), "row")
        yield f"{many} would be refused, from row {first.number}: {first.refusal}."
