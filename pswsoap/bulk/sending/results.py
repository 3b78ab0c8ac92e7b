"""What became of each row: as JSON values, and as a CSV file for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.bulk.reading import CellFormatter
from pswsoap.bulk.sending.history_search import positions_by_key
from pswsoap.model.messages import parts_of
from pswsoap.model.records import message_from_record
from pswsoap.store.database.sql import chunks, from_json
from pswsoap.store.outbox import lists, opt_outs
from pswsoap.store.outbox.lists import StoredList
from pswsoap.store.statuses import Status
from pswsoap.store.views import lists as views

INVALID = "invalid"
REPEATED = "repeated"
SKIPPED = "skipped"
WAITING = "waiting"
FAILURES = (Status.REJECTED, Status.UNKNOWN, Status.FAILED, Status.EXPIRED)

COLUMNS = ("row", "receiver", "text", "parts", "status", "reference", "detail", "error")
_KEYS_AT_A_TIME = 2000
# What a spreadsheet would run as a formula, or show rounded or without its leading zero.
_MISREAD = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]|(0[0-9]+|[0-9]{12,})\Z")


class RowResult(NamedTuple):
    """What has become of a row of the file."""

    row: Row
    status: str
    reference: str | None = None
    detail: str | None = None

    def record(self) -> dict[str, Any]:
        told = {"status": self.status, "reference": self.reference, "detail": self.detail}
        return _record(self.row) | told


def forecast(row: Row) -> dict[str, Any]:
    """Return a row's record for a dry run. It has a status only if the row would not be sent."""
    if row.refusal:
        return _record(row) | {"status": Status.REJECTED.value, "detail": row.refusal}
    left_out = {"status": Status.SUPPRESSED.value, "detail": opt_outs.SUPPRESSED}
    return _record(row) | (left_out if row.opted_out else {})


def of_file(connection: Connection, mailing: Mailing, stored: StoredList) -> list[RowResult]:
    """Return each row's result. A row that was left to another list has that list's message."""
    rows, found = mailing.sendable, dict[int, RowResult]()

    def look_up(by_key: dict[str, Row]) -> None:
        for keys in chunks(list(by_key), _KEYS_AT_A_TIME):
            for each in sorted(lists.messages_by_key(connection, keys, stored.since_id)):
                row = by_key[each.list_key]
                found[row.number] = RowResult(row, each.status, each.reference, each.detail)

    look_up({row.key: row for row in rows})
    if len(found) < len(rows):
        spelled = ((key, rows[n]) for key, n in positions_by_key(mailing).items())
        look_up({key: row for key, row in spelled if row.number not in found})
    look_up({row.key: row for row in mailing.refused})
    results, positions = [], iter(range(len(rows)))
    for row in mailing.rows:
        n = next(positions) if row.message and not row.is_copy else None
        result = found.get(row.number)
        results.append(result or RowResult(row, _without_message(n, row.error, stored)))
    return results


def of_list(connection: Connection, entry: views.ListEntry, part_size: int) -> list[dict[str, Any]]:
    """Return each row's record from the store alone. With no staged rows, it has only messages."""
    if entry.staged:
        return [
            row._asdict()
            | {"status": row.status or _without_message(row.position, row.error, entry.stored)}
            for row in views.staged_rows(connection, entry.staged)
        ]
    rows = views.all_messages(connection, entry.stored.id)
    pairs = ((row, message_from_record(from_json(row.payload))) for row in rows)
    return [
        row._asdict() | {"text": each.summary, "parts": parts_of(each, part_size)}
        for row, each in pairs
    ]


def _record(row: Row) -> dict[str, Any]:
    return {
        "row": row.number,
        "receiver": row.receiver,
        "text": row.text,
        "parts": row.parts,
        "error": row.error,
        "unicode": row.forced_by or None,
        "repeats": row.repeats,
    }


def _without_message(position: int | None, error: str | None, stored: StoredList) -> str:
    if position is None:
        return INVALID if error else REPEATED
    if position < stored.enqueued:
        return SKIPPED
    return Status.CANCELLED.value if stored.ended else WAITING


def separator(region: str | None) -> str:
    """Return what Excel splits at in a region: semicolons, where the decimal sign is a comma."""
    return ";" if CellFormatter.of(region).point == "," else ","


def export(path: Path, records: Iterable[Mapping[str, Any]], separator: str) -> None:
    path.write_bytes(as_csv(COLUMNS, records, separator))


def as_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]], separator: str) -> bytes:
    """Write CSV for a spreadsheet. Excel needs the byte-order mark to take it as UTF-8."""
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL)
    writer.writerow(columns)
    writer.writerows(
        [_escaped(record.get(name), separator) for name in columns] for record in records
    )
    return text.getvalue().encode("utf-8-sig", "replace")


def _escaped(value: object, separator: str) -> str:
    if isinstance(value, float) and separator == ";":
        value = str(value).replace(".", ",")
    text = "" if value is None else str(value)
    return f"'{text}" if _MISREAD.match(text) else text
