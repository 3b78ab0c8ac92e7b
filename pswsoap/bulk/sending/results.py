"""What became of each row: as JSON values, and as a CSV file for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.bulk.reading import cells
from pswsoap.store.outbox import consent
from pswsoap.store.outbox.lists import WITHDRAWN, Held, Run
from pswsoap.store.statuses import Status

INVALID = "invalid"
REPEATED = "repeated"
SKIPPED = "skipped"
WAITING = "waiting"

COLUMNS = ("row", "receiver", "text", "parts", "status", "reference", "detail", "error")
# What a spreadsheet would run as a formula, or show rounded or without its leading zero.
_MISREAD = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]|(0[0-9]+|[0-9]{12,})\Z")


def checked(row: Row) -> dict[str, Any]:
    return {
        "row": row.number,
        "receiver": row.receiver,
        "text": row.text,
        "parts": row.parts,
        "error": row.error,
        "unicode": row.forced_by or None,
        "repeats": row.repeats,
    }


def foreseen(row: Row) -> dict[str, Any]:
    if row.refusal:
        return checked(row) | {"status": Status.REJECTED.value, "detail": row.refusal}
    left_out = {"status": Status.SUPPRESSED.value, "detail": consent.SUPPRESSED}
    return checked(row) | (left_out if row.opted_out else {})


class Fate(NamedTuple):
    """What has become of a row."""

    row: Row
    status: str
    reference: str | None = None
    detail: str | None = None

    def record(self) -> dict[str, Any]:
        told = {"status": self.status, "reference": self.reference, "detail": self.detail}
        return checked(self.row) | told


def fates(mailing: Mailing, run: Run, held: Mapping[str, Held]) -> Iterator[Fate]:
    passed = set(mailing.keys[: run.enqueued])
    unreached = Status.CANCELLED.value if run.ended == WITHDRAWN else WAITING
    for row in mailing.rows:
        if found := None if row.is_copy else held.get(row.key):
            yield Fate(row, found.status, found.reference, found.detail)
        else:
            yield Fate(row, _without_message(row, SKIPPED if row.key in passed else unreached))


def _without_message(row: Row, if_sendable: str) -> str:
    if row.error:
        return INVALID
    return REPEATED if row.is_copy else if_sendable


def separator(region: str | None) -> str:
    """Excel splits at semicolons wherever the comma is the decimal sign."""
    return ";" if cells.Style.of(region).point == "," else ","


def export(path: Path, records: Iterable[Mapping[str, Any]], separator: str) -> None:
    path.write_bytes(as_csv(COLUMNS, records, separator))


def as_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]], separator: str) -> bytes:
    """With a byte-order mark, without which Excel takes UTF-8 for the system's code page."""
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL)
    writer.writerow(columns)
    writer.writerows(
        [_inert(record.get(name), separator) for name in columns] for record in records
    )
    return text.getvalue().encode("utf-8-sig", "replace")


def _inert(value: object, separator: str) -> str:
    if isinstance(value, float) and separator == ";":
        value = str(value).replace(".", ",")
    text = "" if value is None else str(value)
    return f"'{text}" if _MISREAD.match(text) else text
