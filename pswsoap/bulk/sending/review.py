"""What sending a list would come to: opt-outs, earlier lists, caps and hours."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing, MessageOptions, Row
from pswsoap.bulk.sending import history_search
from pswsoap.bulk.sending.history import Choice, History
from pswsoap.formatting import counted
from pswsoap.rules import Moment, Refused, Rulebook
from pswsoap.store.outbox import opt_outs
from pswsoap.store.outbox.quotas import Quotas


@dataclass(frozen=True)
class ListRequest:
    """A checked list, and the terms on which the operator wants it sent."""

    mailing: Mailing
    options: MessageOptions
    name: str
    """It replaces the unfinished lists of this name."""
    replaces: Collection[int] = ()
    """The other lists that it replaces."""
    choice: Choice | None = None
    start_at: float | None = None
    by_command: bool = False
    """The caller feeds the list, and not the service."""


@dataclass(frozen=True)
class Review:
    request: ListRequest
    history: History
    opted_out: list[Row]
    """Also those who are texted all the same."""
    forecast: list[str]
    """What the partner's caps and hours would do, in sentences."""


def review(connection: Connection | None, request: ListRequest, now: float) -> Review:
    """Review a list, and mark the rows that are opted out or over a cap. Nothing is written."""
    mailing, rows = request.mailing, request.mailing.sendable
    past, stopped = History(mailing, request.name, now), set[str]()
    if connection:
        stopped = opt_outs.opted_out(connection, None, (row.receiver or "" for row in rows))
        terms = (request.choice, request.replaces)
        past = history_search.look_up(connection, mailing, request.name, now, *terms)
    opted_out = [row for row in rows if row.receiver in stopped]
    for row in opted_out:
        row.opted_out = not request.options.ignores_opt_outs
    # In the console, the choice comes after the review.
    choice = Choice.AGAIN if not request.by_command and past.is_spent(None) else request.choice
    going = past.rows(past.going(choice)) if past.lists else mailing.going
    forecast = _forecast(connection, mailing.rules, going, request.start_at or now)
    return Review(request, past, opted_out, list(forecast))


def _forecast(
    connection: Connection | None, rules: Rulebook, rows: Sequence[Row], at: float
) -> Iterator[str]:
    if rules.applies(Moment.COMMIT):
        yield from _refusals(Quotas(connection, rules, at, is_dry_run=True), rows, at)
    if rules.applies(Moment.DEPARTURE):
        admitted = (row.message for row in rows if row.message and not row.refusal)
        if delays := [delay for each in admitted if (delay := rules.delay(each, at))]:
            yield f"{counted(len(delays), 'message')} would be {delays[0].reason}."


def _refusals(quotas: Quotas, rows: Sequence[Row], at: float) -> Iterator[str]:
    quotas.people.update(row.message.to for row in rows if row.message)
    refused: dict[str, list[Row]] = {}
    for row in rows:
        assert row.message
        try:
            quotas.take(row.message, at)
        except Refused as error:
            row.refusal = str(error)
            refused.setdefault(error.setting, []).append(row)
    for first, *others in refused.values():
        many = counted(1 + len(others), "row")
        yield f"{many} would be refused, from row {first.number}: {first.refusal}."
