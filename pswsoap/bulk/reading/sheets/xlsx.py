"""Reads Office Open XML workbooks: .xlsx and .xlsm."""

import posixpath
import re
from collections.abc import Iterator
from functools import cache, cached_property, partial

from pswsoap.bulk.reading.cells import stored
from pswsoap.bulk.reading.formats import dates
from pswsoap.bulk.reading.sheets.package import Element, Package
from pswsoap.bulk.reading.sheets.sheet import (
    LOWEST_ROW,
    UNCALCULATED,
    Area,
    Format,
    Sheet,
    Tab,
    error_cell,
    finite,
)
from pswsoap.bulk.reading.table import Cell
from pswsoap.errors import UnreadableInput

_YES, _NO = ("1", "true"), ("0", "false")
_DIGITS = "0123456789"
_LAST_ROW, _LAST_COLUMN = 2**20, "XFD"
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_SHEET_PARTS = [
    f"{{*}}{name}" for name in ("row", "sheetView", "mergeCell", "conditionalFormatting")
]
_Strikes = tuple[bool | None, ...]
"""For each run of a text, whether it is struck out. None leaves that to the cell's font."""
_NOT_RECALCULATED = "A program stored the formulas' results, and no spreadsheet has checked them."


def tabs(package: Package) -> list[Tab]:
    links = _links(package, "").values()
    path = next((path for kind, path in links if kind == "officeDocument"), "xl/workbook.xml")
    if path.endswith(".bin"):
        raise UnreadableInput("an .xlsb workbook cannot be read; save it as .xlsx")
    return _XlsxBook(package, path).tabs()


class _XlsxBook:
    def __init__(self, package: Package, path: str) -> None:
        self._package = package
        self._root = package.tree(path)
        if self._root.find("{*}sheets") is None:
            raise ValueError("it has no sheets")
        self._links = _links(package, path)
        self._paths = dict(self._links.values())
        self._from_1904 = self._setting("workbookPr", "date1904") in _YES
        # A program that cannot calculate leaves one of these, and zero unless it is told a result.
        self._asks_to_calculate = (
            self._setting("calcPr", "fullCalcOnLoad") in _YES
            or self._setting("calcPr", "calcCompleted") in _NO
            or (
                self._setting("calcPr", "calcMode") == "manual"
                and self._setting("calcPr", "calcOnSave") in _NO
            )
        )
        styles = package.tree(self._paths.get("styles", "xl/styles.xml"))
        self._formats = _formats(styles, self._from_1904)
        self._no_format = Format(0, self._from_1904)
        self._looks = {str(n): each for n, each in enumerate(styles.iterfind("{*}dxfs/{*}dxf"))}

    def tabs(self) -> list[Tab]:
        found = []
        for entry in self._root.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            is_visible = entry.get("state", "visible") == "visible"
            read = partial(self._read, self._links[link][1])
            found.append(Tab(_unescaped(entry.get("name", "")), is_visible, read))
        return found

    def _setting(self, element: str, name: str) -> str | None:
        found = self._root.find(f"{{*}}{element}")
        return None if found is None else found.get(name)

    @cached_property
    def _strings(self) -> list[tuple[str, _Strikes]]:
        path = self._paths.get("sharedStrings", "xl/sharedStrings.xml")
        return [_text(each) for each in self._package.elements(path, "{*}si")]

    def _read(self, path: str) -> Sheet:
        sheet, number, hides_zeros = Sheet(), 0, False
        doubtful: list[tuple[Area, bool]] = []
        for element in self._package.elements(path, *_SHEET_PARTS):
            match _name(element):
                case "row" if not (element.text or "").strip():  # a drawing's anchor has one too
                    number = _row_number(element, number)
                    cells = self._cells(element, number, sheet, doubtful)
                    sheet.add(number, cells, hidden=_is_hidden(element))
                case "sheetView":
                    hides_zeros = element.get("showZeros") in _NO
                case "mergeCell":
                    sheet.merged.append(_area(element.get("ref", "")))
                case "conditionalFormatting":
                    for area, shape in self._formats_by_rule(element):
                        sheet.change(area, shape.by_rule)
        # A formula's zero is believed only if its column has other results and it is no array's.
        calculated = {area.columns for area, has_result in doubtful if has_result}
        for area, _ in doubtful:
            if area.columns not in calculated or len(area.rows) > 1:
                sheet.change(area, lambda _: UNCALCULATED)
        sheet.remarks = (_NOT_RECALCULATED,) if calculated else ()
        if hides_zeros:
            sheet.hide_zeros()
        return sheet

    def _formats_by_rule(self, rules: Element) -> Iterator[tuple[Area, Format]]:
        """Yield the number formats that conditional formatting may give, each with its area.

        The newer form, for rules that refer to another sheet, holds its own look and areas.
        """
        areas = (rules.get("sqref") or rules.findtext("{*}sqref", "")).split()
        for rule in rules.iterfind("{*}cfRule"):
            for found in self._looks.get(rule.get("dxfId", ""), rule).iter("{*}numFmt"):
                code = _unescaped(found.get("formatCode", "")) or int(found.get("numFmtId", 0))
                yield from ((_area(each), Format(code, self._from_1904)) for each in areas)

    def _cells(
        self, row: Element, number: int, sheet: Sheet, doubtful: list[tuple[Area, bool]]
    ) -> list[Cell]:
        """Read a row, and add to `doubtful` each formula that no spreadsheet has calculated."""
        cells: list[Cell] = []
        column = -1
        for element in row:
            attributes = dict(element.items())
            address = attributes.get("r")
            column = _column(address.rstrip(_DIGITS)) if address else column + 1
            if not len(element):
                continue
            kind, value, runs, formula = self._content(element, attributes.get("t", "n"))
            shape = self._formats.get(attributes.get("s", "0"), self._no_format)
            cell = value and self._value(kind, value, shape)
            if formula is not None and (self._asks_to_calculate or not (value or kind == "str")):
                array = formula.get("ref") if formula.get("t") == "array" else None
                area = Area(range(number, number + 1), range(column, column + 1))
                doubtful.append((_area(array), False) if array else (area, bool(stored(cell))))
                cell = cell if value and not array else UNCALCULATED
            if runs or shape.is_struck:
                strikes = {shape.is_struck if each is None else each for each in runs or [None]}
                cell = sheet.strike(number, column, cell, strikes)
            cells += [""] * (column + 1 - len(cells))
            cells[column] = cell
        return cells

    def _content(self, cell: Element, kind: str) -> tuple[str, str, _Strikes, Element | None]:
        """Return a cell's kind, its value, how its runs of text are struck out, and its formula."""
        value, formula = "", None
        strikes: _Strikes = ()
        for child in cell:
            match _name(child):
                case "v":
                    value = child.text or value
                case "is":
                    kind, (value, strikes) = "inlineStr", _text(child)
                case "f":
                    formula = child
        if kind == "s" and value:
            value, strikes = self._strings[int(value)]
        return kind, value, strikes, formula

    def _value(self, kind: str, value: str, shape: Format) -> Cell:
        match kind:
            case "n":
                return shape.number(finite(value))
            case "b":
                return shape.truth(value in _YES)
            case "e":
                return error_cell(value)
            case "d":
                return shape.number(dates.days(value, from_1904=self._from_1904))
        return shape.text(_unescaped(value) if kind == "str" else value)


def _links(package: Package, part: str) -> dict[str, tuple[str, str]]:
    """Return the kind and the path of each part that `part` refers to, by id."""
    folder, name = posixpath.split(part)
    return {
        each.get("Id", ""): (
            posixpath.basename(each.get("Type", "")),
            posixpath.normpath(posixpath.join(folder, each.get("Target", ""))),
        )
        for each in package.tree(f"{folder}/_rels/{name}.rels")
    }


def _formats(styles: Element, from_1904: bool) -> dict[str, Format]:
    """Return the format of each cell style, by its number."""
    spelled_out = {
        int(each.get("numFmtId", "")): _unescaped(each.get("formatCode") or "General")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    struck = {
        str(n) for n, font in enumerate(styles.iterfind("{*}fonts/{*}font")) if _is_struck(font)
    }
    formats = {}
    for n, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = int(style.get("numFmtId", 0))
        formats[str(n)] = Format(
            spelled_out.get(code, code), from_1904, style.get("fontId") in struck
        )
    return formats


def _is_struck(font: Element) -> bool:
    return any(each.get("val") not in _NO for each in font.iterfind("{*}strike"))


def _row_number(row: Element, previous: int) -> int:
    if number := row.get("r"):
        return int(number)
    address = row[0].get("r") if len(row) else None
    return _area(address).rows.start if address else previous + 1


def _is_hidden(row: Element) -> bool:
    return row.get("hidden") in _YES or float(row.get("ht") or LOWEST_ROW) < LOWEST_ROW


def _text(element: Element) -> tuple[str, _Strikes]:
    """Read a text that is whole, or in runs with a font each. A pronunciation guide is left out."""
    text = ""
    strikes: _Strikes = ()
    for child in element:
        match _name(child):
            case "t":
                text += child.text or ""
            case "r":
                text += (run := child.findtext("{*}t", ""))
                font = child.find("{*}rPr")
                strikes += (None if font is None else _is_struck(font),) if run.strip() else ()
    return _unescaped(text), strikes


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    halves = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _area(reference: str) -> Area:
    """Parse the likes of `B2`, `B2:C9`, `B:B` and `2:9`."""
    corners = reference.replace("$", "").split(":")
    (left, top), (right, bottom) = (
        (letters := each.rstrip(_DIGITS), each[len(letters) :])
        for each in (corners[0], corners[-1])
    )
    rows = range(int(top or 1), int(bottom or _LAST_ROW) + 1)
    return Area(rows, range(_column(left or "A"), _column(right or _LAST_COLUMN) + 1))


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"there is no column {letters}")
    return sum((int(c, 36) - 9) * 26**n for n, c in enumerate(reversed(letters))) - 1


def _name(element: Element) -> str:
    """Return a tag without its namespace, of which the format has two."""
    return str(element.tag).rpartition("}")[2]
