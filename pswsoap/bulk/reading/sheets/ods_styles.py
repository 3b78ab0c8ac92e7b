"""What an OpenDocument spreadsheet's styles hide, and which of them have a number format."""

import re

from pswsoap.bulk.reading.sheets.package import Element
from pswsoap.bulk.reading.sheets.sheet import LOWEST_ROW

STYLE, TABLE, TEXT, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("style", "table", "text", "datastyle")
)
TAGS = f"{STYLE}style", f"{_NUMBER}text-style"

_HEIGHT = re.compile(r"([0-9.]+)(cm|mm|in|pt|pc|px)")
_POINTS = {"cm": 72 / 2.54, "mm": 72 / 25.4, "in": 72, "pt": 1, "pc": 12, "px": 0.75}


class Styles:
    def __init__(self) -> None:
        self._hiding: set[str] = set()
        self._formats: dict[str | None, str | None] = {}
        self._by_rule: dict[str | None, set[str]] = {}
        self._blank_formats: set[str] = set()
        self._text_changing: set[str] = set()

    def add(self, style: Element) -> None:
        name = style.get(f"{STYLE}name", "")
        if style.tag != f"{STYLE}style":
            drops_text = style.find(f"{_NUMBER}text-content") is None
            added = "".join(style.itertext())
            if drops_text and not added:
                self._blank_formats.add(name)
            if drops_text or added.strip():
                self._text_changing.add(name)
        elif style.get(f"{STYLE}family") == "table-cell":
            inherited = self._formats.get(style.get(f"{STYLE}parent-style-name"))
            self._formats[name] = style.get(f"{STYLE}data-style-name", inherited)
            rules = style.iterfind(f"{STYLE}map")
            applied = (self._formats.get(rule.get(f"{STYLE}apply-style-name")) for rule in rules)
            self._by_rule[name] = {each for each in applied if each is not None}
        elif any(map(_hides, style)):
            self._hiding.add(name)

    def hides(self, row_or_sheet: Element) -> bool:
        return row_or_sheet.get(f"{TABLE}style-name") in self._hiding

    def has_format(self, cell_style: str | None) -> bool:
        return self._formats.get(cell_style) is not None

    def has_format_by_rule(self, cell_style: str | None) -> bool:
        return bool(self._by_rule.get(cell_style))

    def changes_text_by_rule(self, cell_style: str | None) -> bool:
        return not self._text_changing.isdisjoint(self._by_rule.get(cell_style, ()))

    def blanks_text(self, cell_style: str | None) -> bool:
        return self._formats.get(cell_style) in self._blank_formats


def _hides(properties: Element) -> bool:
    height = _HEIGHT.fullmatch(properties.get(f"{STYLE}row-height", ""))
    if height and properties.get(f"{STYLE}use-optimal-row-height") != "true":
        return float(height[1]) * _POINTS[height[2]] < LOWEST_ROW
    return properties.get(f"{TABLE}display") == "false"
