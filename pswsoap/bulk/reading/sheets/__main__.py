"""Reads a workbook in this process: a pickled request in, a pickled table or error out."""

import gc
import pickle
import sys

from pswsoap.bulk.reading import header
from pswsoap.bulk.reading.sheets import ods, xls, xlsx
from pswsoap.bulk.reading.sheets.package import Package
from pswsoap.bulk.reading.sheets.sheet import UNCALCULATED, Tab
from pswsoap.bulk.reading.table import Table
from pswsoap.bulk.reading.workbook import limit_memory
from pswsoap.errors import UnreadableInput, quoted


def read(data: bytes, sheet: str | None) -> Table:
    try:
        tabs = _tabs(data)
        return _named(tabs, sheet) if sheet else _only_list(tabs)
    except (UnreadableInput, MemoryError):
        raise
    except Exception as error:  # damage can surface anywhere in zipfile, lxml and xlrd
        raise UnreadableInput(
            f"the file is damaged, or is no Excel or OpenDocument workbook: {quoted(error, 80)}"
        ) from None


def _tabs(data: bytes) -> list[Tab]:
    if not data.startswith(b"PK"):
        return xls.tabs(data)
    package = Package(data)
    return ods.tabs(package) if "META-INF/manifest.xml" in package else xlsx.tabs(package)


def _named(tabs: list[Tab], wanted: str) -> Table:
    """Read the sheet that has this name, or else this position."""
    names = {str(position): tab for position, tab in enumerate(tabs, 1)}
    names |= {tab.name.strip().casefold(): tab for tab in tabs}
    if (found := names.get(wanted.strip().casefold())) is None:
        known = ", ".join(quoted(tab.name) for tab in tabs[:20])
        raise UnreadableInput(f"there is no sheet {quoted(wanted)}; the sheets are {known}")
    return found.read().table(found.name)


def _only_list(tabs: list[Tab]) -> Table:
    """Read the one visible sheet with phone numbers in it."""
    tables = {
        tab.name: table
        for tab in tabs
        if tab.is_visible and (table := tab.read().table(tab.name)).lines
    }
    names = [name for name in tables if _may_be_list(tables[name])] or list(tables)
    if not names:
        raise UnreadableInput("the file has no recipients")
    if len(names) > 1:
        known = " and ".join(map(quoted, names[:20]))
        raise UnreadableInput(f"sheets {known} could each be the list; pick one with --sheet")
    return tables[names[0]]


def _may_be_list(table: Table) -> bool:
    """Whether a sheet has phone numbers, or uncalculated formulas that may stand for some."""
    return header.has_numbers(table.lines) or any(UNCALCULATED in row.cells for row in table.lines)


def main() -> None:
    limit_memory()
    gc.disable()  # it would search the growing table again and again, and find nothing
    answer: Table | UnreadableInput
    try:
        answer = read(*pickle.load(sys.stdin.buffer))
    except UnreadableInput as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    main()
