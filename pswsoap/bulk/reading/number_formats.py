"""The number formats of an .xlsx file, which calamine does not report.

Without them a price of 199,50 would be sent as 199,5, postcode 0150 as 150 and 25 % as 0,25.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator

from lxml import etree

from pswsoap.bulk.reading.source import Formatted, Line

_BUILT_IN = {
    "1": "0",
    "2": "0.00",
    "9": "0%",
    "10": "0.00%",
    **dict.fromkeys(("3", "5", "6", "37", "38", "41", "42"), "#,##0"),
    **dict.fromkeys(("4", "7", "8", "39", "40", "43", "44"), "#,##0.00"),
}
_ADDRESS = re.compile(r"([A-Z]{1,3})[0-9]+")


def apply(data: bytes, sheet: str, lines: list[Line]) -> None:
    """Wrap each number that has a format. Other kinds of workbook are left as they are."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {"xl/styles.xml", "xl/workbook.xml"} <= set(archive.namelist()):
            return
        rows = {line.number: line.cells for line in lines}
        for row, column, pattern in _formatted_cells(archive, sheet):
            cells = rows.get(row, [])
            if column < len(cells) and isinstance(value := cells[column], float):
                cells[column] = Formatted(value, pattern)


def _formatted_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    if not (patterns := _patterns(_parse(archive, "xl/styles.xml"))):
        return
    number = 0
    with archive.open(_path(archive, sheet)) as stream:
        for _, row in etree.iterparse(stream, tag="{*}row", resolve_entities=False):
            number, column = int(row.get("r") or number + 1), -1
            for cell in row:
                address = _ADDRESS.fullmatch(cell.get("r") or "")
                column = _column(address[1]) if address else column + 1
                if pattern := patterns.get(cell.get("s") or "0"):
                    yield number, column, pattern
            row.clear()


def _patterns(styles: etree._Element) -> dict[str, str]:
    """By the style's number, for the styles that say how to show digits."""
    known = _BUILT_IN | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (known.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(n): code[:255] for n, code in enumerate(used) if re.search("[#0]", code)}


def _path(archive: zipfile.ZipFile, sheet: str) -> str:
    entries = _parse(archive, "xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
    entry = next(each for each in entries if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = _parse(archive, "xl/_rels/workbook.xml.rels")
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _parse(archive: zipfile.ZipFile, name: str) -> etree._Element:
    return etree.fromstring(archive.read(name), etree.XMLParser(resolve_entities=False))


def _column(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**n for n, c in enumerate(reversed(letters))) - 1
