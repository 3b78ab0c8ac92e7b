"""Putting an approved list in the store, where the service finds it."""

import time
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing
from pswsoap.bulk.sending import history
from pswsoap.bulk.sending.history import Repeat, Survey
from pswsoap.bulk.uploading.orders import Approval, Findings, Order
from pswsoap.model.records import to_record
from pswsoap.store import audit
from pswsoap.store.database import Database
from pswsoap.store.database.sql import chunks, storable, to_json
from pswsoap.store.outbox import lists, uploads
from pswsoap.store.outbox.uploads import Upload

_AT_A_TIME = 1000
_GAP_SECONDS = 0.01  # lets other writers in
_MOST_IN_ERROR = 1000
_SECRET_ERROR = "the reason is not kept, as it may quote a secret text"
_CHOOSE = "some have been texted before; choose whether to text them again"


class Unapproved(Exception):
    """The approval does not cover what was found. The words say what to do."""


def hand_over(database: Database, order: Order, mailing: Mailing, findings: Findings) -> int:
    """Return the list's id, which is that of an earlier click if there was one."""
    approval, now = order.approval, database.now()
    assert approval
    survey = database.read(history.survey, mailing, order.name, approval.repeat, now)
    if (earlier := database.read(uploads.find, ticket=approval.ticket)) and earlier.list_id:
        return earlier.list_id
    _require_approval(approval, findings, mailing, survey)
    terms = (approval.actor, order.start_at or now, order.wording.ignores_opt_outs, now)
    upload = database.write(uploads.create, Upload(0, approval.ticket, mailing.partner, *terms))
    try:
        for rows in chunks(list(_rows(mailing)), _AT_A_TIME):
            database.write(uploads.add_rows, upload, rows)
            time.sleep(_GAP_SECONDS)
        return database.write(_begin, order, mailing, findings, survey, upload)
    finally:
        if not database.read(uploads.find, id=upload.id):
            while database.write(uploads.discard, upload.id):
                pass


def _require_approval(
    approval: Approval, findings: Findings, mailing: Mailing, survey: Survey
) -> None:
    if approval.fingerprint != findings.fingerprint:
        raise Unapproved("the list has changed since it was checked; look it over again")
    if findings.is_under_way:
        raise Unapproved("nothing was added, since the list is there already")
    if not mailing.sendable:
        raise Unapproved("no row can be sent")
    if mailing.bad and not approval.skips_bad:
        raise Unapproved("mend the bad rows, or agree to leave them out")
    if survey.replaced and not approval.replaces:
        raise Unapproved("agree to replace the unfinished list, or give this one another name")
    if findings.needs_repeat and not approval.repeat:
        raise Unapproved(_CHOOSE)
    if survey.is_spent or (findings.needs_repeat and _adds_nothing(survey, approval.repeat)):
        raise Unapproved("everyone on the list has been sent this already, or is about to be")


def _adds_nothing(survey: Survey, repeat: Repeat | None) -> bool:
    if survey.run.id or survey.replaced:
        return False
    spared = survey.spared(repeat)
    return all(row.opted_out or row.key in spared for row in survey.fresh)


def _begin(
    connection: Connection,
    order: Order,
    mailing: Mailing,
    findings: Findings,
    survey: Survey,
    upload: Upload,
) -> int:
    if (twin := uploads.twin(connection, upload, survey.run)) and twin.list_id:
        return twin.list_id
    repeat, now = order.approval.repeat if order.approval else None, upload.created_at
    run = lists.begin(connection, survey.run, now, order.settings.policy)
    if survey.replaced:  # more of the old version may have gone meanwhile
        survey = history.survey(connection, mailing, order.name, None, now)
        if survey.reworded and not repeat:
            raise Unapproved(_CHOOSE)
    uploads.attach(connection, upload, run, survey.spared(repeat))
    whose = f"for {upload.partner}"
    target = f"list {run.id}, {run.name}, {run.total:,} rows {whose}"
    audit.record_action(connection, upload.actor, "send list", [target], now)
    if upload.ignores_opt_outs:
        target = f"list {run.id}, with {findings.opted_out.total:,} opted out, {whose}"
        audit.record_action(connection, upload.actor, "ignore opt-outs", [target], now)
    return run.id


def _rows(mailing: Mailing) -> Iterator[dict[str, Any]]:
    """A text is kept only beside its receiver, so that `forget` finds it."""
    positions = {row.number: position for position, row in enumerate(mailing.sendable)}
    is_secret = mailing.rules.settings.hides_text
    for row in mailing.rows:
        message = row.message if row.number in positions else None
        yield {
            "number_in_file": row.number,
            "position": positions.get(row.number),
            "receiver": row.receiver,
            "text": row.text if row.message else None,
            "parts": row.parts,
            "error": row.error
            and (_SECRET_ERROR if is_secret else storable(row.error, _MOST_IN_ERROR)),
            "list_key": row.key if message else None,
            "payload": to_json(to_record(message)) if message else None,
        }
