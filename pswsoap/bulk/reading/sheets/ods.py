"""OpenDocument spreadsheets.

Beside each value, a spreadsheet stores the text that it showed, so no format has to be applied.
Other programs put anything there, and are not believed.
"""

import re
from functools import partial

from pswsoap.bulk.reading import error_values
from pswsoap.bulk.reading.formats import locales, moments
from pswsoap.bulk.reading.sheets.package import Element, Package
from pswsoap.bulk.reading.sheets.sheet import (
    LOWEST_ROW,
    UNCALCULATED,
    Area,
    Locked,
    Sheet,
    Tab,
    check_span,
    finite,
    is_blank,
)
from pswsoap.bulk.reading.source import Cell, Formatted, Shown, Unshown
from pswsoap.errors import UnreadableInput

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_EXACT_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_SPREADSHEET = re.compile("LibreOffice|OpenOffice|MicrosoftOffice|Collabora|NeoOffice|StarOffice")
_HEIGHT = re.compile(r"([0-9.]+)(cm|mm|in|pt|pc|px)")
_POINTS = {"cm": 72 / 2.54, "mm": 72 / 25.4, "in": 72, "pt": 1, "pc": 12, "px": 0.75}
_UNROUNDED = re.compile(r"-?[0-9]+[.,][0-9]{10,}")
_LONGEST_SPACE = 10_000
_NEVER_SHOWN = (
    "has a format that was never applied; open the file in a spreadsheet and save it first"
)


def tabs(package: Package) -> list[Tab]:
    if package.tree("META-INF/manifest.xml").find(".//{*}encryption-data") is not None:
        raise Locked
    return _Book(package).tabs()


class _Book:
    def __init__(self, package: Package) -> None:
        self._package = package
        writer = package.tree("meta.xml").findtext(".//{*}generator", "")
        self._is_shown = bool(_SPREADSHEET.search(writer))
        self._has_formats = False
        self._hiding_styles: set[str | None] = set()
        for style in package.tree("styles.xml").iter(f"{_STYLE}style"):
            self._read_style(style)

    def tabs(self) -> list[Tab]:
        """All sheets are in one part. One that is too large is refused only if it is asked for."""
        found, number = [], 1
        sheet: Sheet | UnreadableInput = Sheet()
        tags = f"{_STYLE}style", f"{_TABLE}table-row", f"{_TABLE}table"
        for element in self._package.elements("content.xml", *tags):
            if element.tag == tags[0]:
                self._read_style(element)
            elif element.tag == tags[2]:
                is_visible = element.get(f"{_TABLE}style-name") not in self._hiding_styles
                name = element.get(f"{_TABLE}name", "")
                found.append(Tab(name, is_visible, partial(_or_raise, sheet)))
                sheet, number = Sheet(), 1
            elif isinstance(sheet, Sheet):
                try:
                    number = self._add(element, number, sheet)
                except UnreadableInput as error:
                    sheet = error
        return found

    def _read_style(self, style: Element) -> None:
        self._has_formats |= f"{_STYLE}data-style-name" in style.attrib
        for each in style:
            height = _HEIGHT.fullmatch(each.get(f"{_STYLE}row-height", ""))
            is_low = height and float(height[1]) * _POINTS[height[2]] < LOWEST_ROW
            fits_text = each.get(f"{_STYLE}use-optimal-row-height") == "true"
            if (is_low and not fits_text) or each.get(f"{_TABLE}display") == "false":
                self._hiding_styles.add(style.get(f"{_STYLE}name", ""))

    def _add(self, row: Element, number: int, sheet: Sheet) -> int:
        """Returns the number of the next row."""
        cells: list[Cell] = []
        column = 0
        for element in row:
            count = _count(element, "columns-repeated")
            if not is_blank(cell := self._cell(element)):
                check_span(column + count)
                cells += [""] * (column - len(cells)) + [cell] * count
            height, width = _count(element, "rows-spanned"), _count(element, "columns-spanned")
            if height * width > 1:
                area = Area(range(number, number + height), range(column, column + width))
                sheet.merged.append(area)
            column += count
        following = number + _count(row, "rows-repeated")
        for each in range(number, following) if cells else ():
            sheet.add(each, cells.copy(), hidden=self._is_hidden(row))
        return following

    def _is_hidden(self, row: Element) -> bool:
        groups = row.iterancestors(f"{_TABLE}table-row-group")
        return (
            row.get(f"{_TABLE}visibility", "visible") != "visible"
            or row.get(f"{_TABLE}style-name") in self._hiding_styles
            or any(group.get(f"{_TABLE}display") == "false" for group in groups)
        )

    def _cell(self, element: Element) -> Cell:
        kind = element.get(f"{_OFFICE}value-type")
        text = "\n".join(map(_text, element.iterchildren(f"{_TEXT}p", f"{_TEXT}h")))
        if element.get(_EXACT_TYPE) == "error":
            return Unshown(error_values.flaw(text), text)
        if not self._is_shown and element.get(f"{_TABLE}formula"):
            return UNCALCULATED
        if kind in (None, "string", "void"):
            return text or element.get(f"{_OFFICE}string-value", "")
        value = element.get(f"{_OFFICE}{kind}-value") or element.get(f"{_OFFICE}value", "")
        if self._is_shown:
            return _as_shown(kind, value, text)
        cell = None if self._has_formats else _unformatted(kind, value)
        return Unshown(_NEVER_SHOWN, _stored(kind, value)) if cell is None else cell


def _or_raise(sheet: Sheet | UnreadableInput) -> Sheet:
    if isinstance(sheet, UnreadableInput):
        raise sheet
    return sheet


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _stored(kind: str | None, value: str) -> str | float:
    return value.replace("T", " ") if kind in ("date", "time", "boolean") else finite(value)


def _as_shown(kind: str | None, value: str, text: str) -> Cell:
    if kind == "float" and _UNROUNDED.fullmatch(text):  # on screen it was cut to fit its column
        return finite(value)
    return Shown(text, _stored(kind, value))


def _unformatted(kind: str | None, value: str) -> Cell | None:
    match kind:
        case "float":
            return finite(value)
        case "boolean":
            return value.lower() == "true"
        case "date" if (days := moments.days(value)).is_integer():
            return Formatted(days, locales.SHORT_DATE)
    return None


def _text(element: Element) -> str:
    text = element.text or ""
    for child in element:
        if child.tag == f"{_TEXT}s":
            text += " " * min(int(child.get(f"{_TEXT}c", 1)), _LONGEST_SPACE)
        elif child.tag in (f"{_TEXT}line-break", f"{_TEXT}tab"):
            text += "\t" if child.tag == f"{_TEXT}tab" else "\n"
        elif str(child.tag).startswith(_TEXT):
            text += _text(child)
        text += child.tail or ""
    return text
