"""From an uploaded file to what the operator should know of it, by the command's own steps."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from pswsoap.bulk import checking
from pswsoap.bulk.checking import Mailing, Row, SuspectList
from pswsoap.bulk.reading import files
from pswsoap.bulk.reading.source import Hidden, Table
from pswsoap.bulk.sending import history, report
from pswsoap.bulk.sending.forecast import foresee
from pswsoap.bulk.sending.history import Survey
from pswsoap.bulk.uploading import handing_over, samples
from pswsoap.bulk.uploading.handing_over import Unapproved
from pswsoap.bulk.uploading.orders import Findings, Order, Review, Rows
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.store.database import STORE_ERRORS, Database
from pswsoap.store.outbox import consent, uploads

_LISTED = 100
_NO_STORE = "the database is not answering; see under Lists whether the list is there, or try again"


def review(order: Order) -> Review:
    """With an approval that fits what is found, the list is also handed to the service."""
    result = Review()
    try:
        mailing = checking.check(_read(order, result), order.reading, order.wording, order.settings)
        result.suspicions = {row.suspicion for row in mailing.bad if row.suspicion}
        with Database(order.settings.store.url.get_secret_value()) as database:
            _consider(database, order, database.read(history.recognised, mailing), result)
    except SuspectList as error:
        result.obstacle, result.suspicions = str(error), {error.suspicion}
    except (UnreadableInput, SettingsError, Unapproved) as error:
        result.obstacle = str(error)
    except STORE_ERRORS:
        result.obstacle = _NO_STORE
    return result


def _read(order: Order, result: Review) -> Table:
    """The columns are noted even if a question stops the reading, as it may be about them."""
    reading, region = order.reading, order.settings.gateway.region
    try:
        table = files.parse(order.data, reading)
    except UnreadableInput:
        with suppress(UnreadableInput):
            whole = files.parse(order.data, replace(reading, to_column="1", hidden=Hidden.INCLUDE))
            result.sample = samples.take(whole, reading.to_column, region)
        raise
    result.sample = samples.take(table, reading.to_column, region)
    return table


def _consider(database: Database, order: Order, mailing: Mailing, result: Review) -> None:
    people = [row.receiver for row in mailing.sendable if row.receiver]
    stopped = database.read(consent.opted_out, None, people)
    for row in mailing.sendable:
        row.opted_out = row.receiver in stopped and not order.wording.ignores_opt_outs
    opted_out = [row for row in mailing.sendable if row.receiver in stopped]
    survey = database.read(history.survey, mailing, order.name, None, database.now())
    result.findings = _findings(database, order, mailing, survey, opted_out)
    if order.approval:
        result.list_id = handing_over.hand_over(database, order, mailing, result.findings)


def _findings(
    database: Database, order: Order, mailing: Mailing, survey: Survey, opted_out: list[Row]
) -> Findings:
    going, start_at = mailing.going, order.start_at or database.now()
    coming = going if survey.is_spent else [row for row in survey.fresh if not row.opted_out]
    resumes = survey.run.id if survey.run.id and not survey.run.ended else None
    replaced = [run.id for run in survey.replaced]
    sent_before = len(survey.promised) + (0 if resumes else len(survey.held))
    return Findings(
        description=mailing.description,
        fingerprint=mailing.fingerprint,
        going=_rows(going, lambda row: row.text, samples.ROWS),
        parts=sum(row.parts or 0 for row in going),
        bad=_rows(mailing.bad, lambda row: row.error),
        opted_out=_rows(opted_out, lambda row: None),
        notes=list(report.remarks(mailing)),
        forecast=database.read(foresee, mailing.rules, coming, start_at),
        sent_before=sent_before,
        is_secret=mailing.rules.settings.hides_text,
        reworded=len(survey.reworded),
        needs_repeat=bool(sent_before or survey.reworded or (going and survey.is_spent)),
        replaced=replaced,
        resumes=resumes,
        is_under_way=bool(resumes and database.read(uploads.find, list_id=resumes)),
    )


def _rows(rows: Sequence[Row], words: Callable[[Row], str | None], most: int = _LISTED) -> Rows:
    return Rows(len(rows), [(row.number, row.receiver, words(row)) for row in rows[:most]])
