"""Reads OpenDocument spreadsheets.

Beside each value, a spreadsheet stores the text that it showed, so no format has to be applied.
Other programs put anything there, and are not believed.
"""

import re
from functools import cache

from pswsoap.bulk.reading.formats import dates, locales
from pswsoap.bulk.reading.sheets.package import Element, Package
from pswsoap.bulk.reading.sheets.sheet import (
    HAS_PASSWORD,
    LOWEST_ROW,
    UNCALCULATED,
    Area,
    Sheet,
    Tab,
    check_span,
    error_cell,
    finite,
    is_blank,
    under_rule,
)
from pswsoap.bulk.reading.table import Cell, Formatted, Shown, Unshown
from pswsoap.errors import LimitExceeded, UnreadableInput

_STYLE, _TABLE, _TEXT, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("style", "table", "text", "datastyle")
)
_STYLE_TAGS = f"{_STYLE}style", f"{_NUMBER}text-style"
_LINE_THROUGH = f"{_STYLE}text-line-through-style", f"{_STYLE}text-line-through-type"
_HEIGHT = re.compile(r"([0-9.]+)(cm|mm|in|pt|pc|px)")
_POINTS = {"cm": 72 / 2.54, "mm": 72 / 25.4, "in": 72, "pt": 1, "pc": 12, "px": 0.75}
_EXACT_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_SPREADSHEET = re.compile("LibreOffice|OpenOffice|MicrosoftOffice|Collabora|NeoOffice|StarOffice")
_UNROUNDED = re.compile(r"-?[0-9]+[.,][0-9]{10,}")
_ROW, _COLUMN, _SHEET = f"{_TABLE}table-row", f"{_TABLE}table-column", f"{_TABLE}table"
_PARAGRAPHS = f"{_TEXT}p", f"{_TEXT}h"
_DEFAULT_STYLE = f"{_TABLE}default-cell-style-name"
_LONG = re.compile(r"-?(?=.{12})[0-9]+[.,][0-9]+")
_MOST_COLUMNS = 16_384
_LONGEST_SPACE = 10_000
_NEVER_SHOWN = (
    "has a format that was never applied; open the file in a spreadsheet and save it first"
)


def tabs(package: Package) -> list[Tab]:
    if package.tree("META-INF/manifest.xml").find(".//{*}encryption-data") is not None:
        raise UnreadableInput(HAS_PASSWORD)
    return _OdsBook(package).tabs()


class _Styles:
    """What a spreadsheet's styles hide or strike out, and which have a number format."""

    def __init__(self) -> None:
        self._hiding: set[str] = set()
        self._formats: dict[str | None, str | None] = {}
        self._by_rule: dict[str | None, set[str]] = {}
        self._blank_formats: set[str] = set()
        self._text_changing: set[str] = set()
        self.struck: dict[str | None, bool] = {}

    def add(self, style: Element) -> None:
        name, parent = style.get(f"{_STYLE}name", ""), style.get(f"{_STYLE}parent-style-name")
        lines = (each.get(attribute) for each in style for attribute in _LINE_THROUGH)
        if (line := next(filter(None, lines), None)) or self.struck.get(parent):
            self.struck[name] = line != "none"
        if style.tag != f"{_STYLE}style":
            drops_text = style.find(f"{_NUMBER}text-content") is None
            added = "".join(style.itertext())
            if drops_text and not added:
                self._blank_formats.add(name)
            if drops_text or added.strip():
                self._text_changing.add(name)
        elif style.get(f"{_STYLE}family") == "table-cell":
            inherited = self._formats.get(parent)
            self._formats[name] = style.get(f"{_STYLE}data-style-name", inherited)
            rules = style.iterfind(f"{_STYLE}map")
            applied = (self._formats.get(rule.get(f"{_STYLE}apply-style-name")) for rule in rules)
            self._by_rule[name] = {each for each in applied if each is not None}
        elif any(map(_hides, style)):
            self._hiding.add(name)

    def hides(self, row_or_sheet: Element) -> bool:
        return row_or_sheet.get(f"{_TABLE}style-name") in self._hiding

    def strikes(self, element: Element, is_struck: bool) -> set[bool]:
        """Say of each run of text in a cell whether it is struck out."""
        is_struck = self.struck.get(element.get(f"{_TEXT}style-name"), is_struck)
        texts = [element.text, *(child.tail for child in element)]
        runs = (
            self.strikes(each, is_struck) for each in element if str(each.tag).startswith(_TEXT)
        )
        return {is_struck for text in texts if text and text.strip()}.union(*runs)

    def has_format(self, cell_style: str | None) -> bool:
        return self._formats.get(cell_style) is not None

    def has_format_by_rule(self, cell_style: str | None) -> bool:
        return bool(self._by_rule.get(cell_style))

    def changes_text_by_rule(self, cell_style: str | None) -> bool:
        return not self._text_changing.isdisjoint(self._by_rule.get(cell_style, ()))

    def blanks_text(self, cell_style: str | None) -> bool:
        return self._formats.get(cell_style) in self._blank_formats


def _hides(properties: Element) -> bool:
    height = _HEIGHT.fullmatch(properties.get(f"{_STYLE}row-height", ""))
    if height and properties.get(f"{_STYLE}use-optimal-row-height") != "true":
        return float(height[1]) * _POINTS[height[2]] < LOWEST_ROW
    return properties.get(f"{_TABLE}display") == "false"


class _OdsBook:
    def __init__(self, package: Package) -> None:
        self._package = package
        writer = package.tree("meta.xml").findtext(".//{*}generator", "")
        self._is_shown = bool(_SPREADSHEET.search(writer))
        settings = package.tree("settings.xml").iter("{*}config-item")
        self._hides_zeros = any(
            "ShowZeroValues" in each.values() and each.text == "false" for each in settings
        )
        self._styles = _Styles()
        for style in package.tree("styles.xml").iter(*_STYLE_TAGS):
            self._styles.add(style)

    def tabs(self) -> list[Tab]:
        """Read every sheet at once, as all are in one part of the file."""
        found, reader = [], _SheetReader(self._styles, self._is_shown)
        for element in self._package.elements("content.xml", *_STYLE_TAGS, _COLUMN, _ROW, _SHEET):
            if element.tag == _ROW:
                reader.add_row(element)
            elif element.tag == _COLUMN:
                reader.add_column(element)
            elif element.tag == _SHEET:
                if self._hides_zeros:
                    reader.hide_zeros()
                name = element.get(f"{_TABLE}name", "")
                found.append(Tab(name, not self._styles.hides(element), reader.sheet))
                reader = _SheetReader(self._styles, self._is_shown)
            else:
                self._styles.add(element)
        return found


class _SheetReader:
    def __init__(self, styles: _Styles, is_shown: bool) -> None:
        self._styles = styles
        self._is_shown = is_shown
        self._sheet = Sheet()
        self._column_styles: list[str | None] = []
        self._next_row = 1
        self._too_large: LimitExceeded | None = None

    def sheet(self) -> Sheet:
        """Return the sheet. One that is too large is refused only now, when it is wanted."""
        if self._too_large:
            raise self._too_large
        return self._sheet

    def hide_zeros(self) -> None:
        self._sheet.hide_zeros()

    def add_column(self, column: Element) -> None:
        count = min(_count(column, "columns-repeated"), _MOST_COLUMNS - len(self._column_styles))
        self._column_styles += [column.get(_DEFAULT_STYLE)] * count

    def add_row(self, row: Element) -> None:
        if self._too_large:
            return
        numbers = range(self._next_row, self._next_row + _count(row, "rows-repeated"))
        try:
            cells = self._cells(row)
            for number in numbers if cells else ():
                self._sheet.add(number, cells.copy(), hidden=self._is_hidden(row))
        except LimitExceeded as error:
            self._too_large = error
        self._next_row = numbers.stop

    def _cells(self, row: Element) -> list[Cell]:
        cells: list[Cell] = []
        column, top = 0, self._next_row
        for element in row:
            said = {_short(name): value for name, value in element.items()}
            count = max(1, int(said.get("number-columns-repeated", 1)))
            style = said.get("style-name") or self._default_style(row, column)
            if not is_blank(cell := self._cell(element, said, style)):
                check_span(column + count)
                if True in self._styles.struck.values():
                    strikes = self._styles.strikes(element, self._styles.struck.get(style, False))
                    for each in range(column, column + count):
                        cell = self._sheet.strike(top, each, cell, strikes)
                cells += [""] * (column - len(cells)) + [cell] * count
            height = int(said.get("number-rows-spanned", 1))
            width = int(said.get("number-columns-spanned", 1))
            if height * width > 1:
                area = Area(range(top, top + height), range(column, column + width))
                self._sheet.merged.append(area)
            column += count
        return cells

    def _default_style(self, row: Element, column: int) -> str | None:
        if style := row.get(_DEFAULT_STYLE):
            return style
        return self._column_styles[column] if column < len(self._column_styles) else None

    def _is_hidden(self, row: Element) -> bool:
        groups = row.iterancestors(f"{_TABLE}table-row-group")
        return (
            row.get(f"{_TABLE}visibility", "visible") != "visible"
            or self._styles.hides(row)
            or any(group.get(f"{_TABLE}display") == "false" for group in groups)
        )

    def _cell(self, element: Element, said: dict[str, str], style: str | None) -> Cell:
        kind = said.get("value-type")
        text = "\n".join([_text(each) for each in element if each.tag in _PARAGRAPHS])
        if said.get(_EXACT_TYPE) == "error":
            return error_cell(text)
        if not self._is_shown and "formula" in said and said.get("value", text) in ("", "0", "0.0"):
            return UNCALCULATED
        if kind in (None, "string", "void"):
            return self._words(text, said.get("string-value", ""), style)
        return self._value(kind, said.get(f"{kind}-value") or said.get("value", ""), text, style)

    def _words(self, text: str, stored: str, style: str | None) -> Cell:
        """Make a cell of text. A file has `stored` only if a format shows it in another way."""
        text = text or stored
        if text.strip() and self._styles.changes_text_by_rule(style):
            return under_rule(text)
        if text and self._styles.blanks_text(style):
            return Shown("", text, is_text=True)
        is_altered = text.strip() and stored not in ("", text)
        return Shown(text, stored, is_text=True) if is_altered else text

    def _value(self, kind: str | None, value: str, text: str, style: str | None) -> Cell:
        stored = value.replace("T", " ") if kind in ("date", "time", "boolean") else finite(value)
        has_format = self._styles.has_format(style)
        if self._styles.has_format_by_rule(style):
            return under_rule(Shown(text, stored))
        if not self._is_shown:
            cell = None if has_format else _unformatted(kind, value)
            return Unshown(_NEVER_SHOWN, stored) if cell is None else cell
        was_cut_to_fit = _UNROUNDED.fullmatch(text) or (not has_format and _LONG.fullmatch(text))
        return stored if kind == "float" and was_cut_to_fit else Shown(text, stored)


@cache
def _short(attribute: str) -> str:
    return attribute if attribute == _EXACT_TYPE else attribute.rpartition("}")[2]


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _unformatted(kind: str | None, value: str) -> Cell | None:
    match kind:
        case "float":
            return finite(value)
        case "boolean":
            return value.lower() == "true"
        case "date" if (days := dates.days(value)).is_integer():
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
