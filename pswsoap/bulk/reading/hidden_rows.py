"""Rows that a workbook does not show. Only the person knows if they are part of the list."""

from dataclasses import replace

from pswsoap.bulk.reading import layout
from pswsoap.bulk.reading.table import Hidden, ReadOptions, Table
from pswsoap.errors import UnreadableInput


class HiddenRows(UnreadableInput):
    """`ReadOptions.hidden` settles it."""


def settle(table: Table, reading: ReadOptions) -> Table:
    """A hidden title or header is no recipient, so it is neither asked about nor left out."""
    if not table.hidden:
        return table
    rows = layout.find(table, reading.to_column).rows
    if not (hidden := table.hidden & {row.number for row in rows}):
        return table
    if reading.hidden is None:
        raise HiddenRows(
            f"the sheet hides or filters away {len(hidden):,} of its {len(rows):,} rows, "
            f"starting with row {min(hidden)}; "
            "take them too with --include-hidden, or leave them out with --only-visible"
        )
    counted = f"{table.description}, {len(hidden):,} hidden row{'s' * (len(hidden) > 1)}"
    if reading.hidden is Hidden.INCLUDE:
        return replace(table, description=f"{counted} included")
    if len(hidden) == len(rows):
        raise UnreadableInput("every row of the list is hidden, so it has no recipients")
    visible = [line for line in table.lines if line.number not in hidden]
    return replace(table, lines=visible, description=f"{counted} left out")
