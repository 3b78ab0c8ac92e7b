"""What became of a list's rows, from the store alone."""

from typing import Any

from sqlalchemy import Connection

from pswsoap.bulk.sending import results
from pswsoap.model import Sms
from pswsoap.model.records import message_from_record
from pswsoap.model.text import measure
from pswsoap.store.database.sql import from_json
from pswsoap.store.outbox.lists import Run
from pswsoap.store.statuses import Status
from pswsoap.store.views import lists


def records(connection: Connection, listed: lists.Listed, part_size: int) -> list[dict[str, Any]]:
    """Of a list that the command sent, the store has only the rows that were queued."""
    if not listed.upload:
        return [_queued(row, part_size) for row in lists.queued_rows(connection, listed.run.id)]
    return [
        row._asdict() | {"status": row.status or _without_message(row, listed.run)}
        for row in lists.uploaded_rows(connection, listed.upload)
    ]


def _queued(row: Any, part_size: int) -> dict[str, Any]:
    sms = message_from_record(from_json(row.payload))
    assert isinstance(sms, Sms)
    size = measure(sms.text, unicode=sms.unicode, extension=sms.gsm_extension, part_size=part_size)
    return {**row._asdict(), "text": sms.text, "parts": size.parts}


def _without_message(row: Any, run: Run) -> str:
    if row.position is None:
        return results.INVALID if row.error else results.REPEATED
    if row.position < run.enqueued:
        return results.SKIPPED
    return Status.CANCELLED if run.ended else results.WAITING
