"""What became of each row: as JSON values, and as a CSV file for a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.store.outbox.lists import Held, Run

INVALID = "invalid"
REPEATED = "repeated"
SKIPPED = "skipped"
WAITING = "waiting"

_COLUMNS = ("row", "receiver", "text", "parts", "status", "reference", "detail", "error")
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


def outcomes(mailing: Mailing, run: Run, held: Mapping[str, Held]) -> Iterator[dict[str, Any]]:
    passed = set(mailing.keys[: run.enqueued])
    for row in mailing.rows:
        found = None if row.is_copy else held.get(row.key)
        yield checked(row) | {
            "status": found.status if found else _without_message(row, row.key in passed),
            "reference": found and found.reference,
            "detail": found and found.detail,
        }


def _without_message(row: Row, passed: bool) -> str:
    if row.error:
        return INVALID
    return REPEATED if row.is_copy else SKIPPED if passed else WAITING


def export(path: Path, records: Iterable[Mapping[str, Any]], separator: str) -> None:
    """With a byte-order mark, without which Excel takes UTF-8 for the system's code page."""
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_ALL)
        writer.writerow(_COLUMNS)
        writer.writerows([_inert(record.get(name)) for name in _COLUMNS] for record in records)


def _inert(value: object) -> str:
    text = "" if value is None else str(value)
    return f"'{text}" if _MISREAD.match(text) else text
