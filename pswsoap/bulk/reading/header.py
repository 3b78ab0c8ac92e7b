"""Finds a table's header among its titles and rows, and recognises common headings."""

import re
import unicodedata
from collections.abc import Sequence

from pswsoap.bulk.reading import cells
from pswsoap.bulk.reading.table import Cell, Line

TOP = 200
"""How many lines are searched, and sampled to learn what a column holds."""

PLAIN_PHONE = re.compile(
    r"(?:(?:mobile?|mob|cell|telefon|telephone|tlf|tel|phone|gsm|msisdn|handy"
    r"|(?:matka)?puhelin|(?:far)?sími) ?)+(?:nummer|number|nr|no)?"
)
"""Headings such as `Mobil`, which say nothing of whose number it is, or which of theirs."""
RECIPIENT = re.compile(r"(?:mottaker|recipient|receiver|rcv|to|til|sms) ?(?:nummer|number|nr)?")
ANY_NUMBER = re.compile("nummer|number|nr")
TEXT = re.compile(
    r"(?:sms ?)?(?:text|tekst|txt|(?:tekst)?melding(?:stekst)?"
    r"|message(?: text)?|msg|body|beskjed|sms)"
)
NUMBER = re.compile(
    rf"(?:\w+ ){{0,2}}{PLAIN_PHONE.pattern}(?: \w+){{0,2}}|{RECIPIENT.pattern}|{ANY_NUMBER.pattern}"
)
"""Every heading that may stand over phone numbers."""


def find(top: Sequence[Line], to_column: str | None) -> tuple[Line | None, int]:
    """Return the header, if there is one, and how many lines come before the first row."""
    header = _named_header(top, to_column) or _header_above_numbers(top)
    return header, top.index(header) + 1 if header else len(_above_numbers(top)[0])


def fold(cell: Cell) -> str:
    """Return a heading as it is compared: its words alone, in lower case."""
    text = unicodedata.normalize("NFKC", cell[:200]) if isinstance(cell, str) else cells.typed(cell)
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def has_known_heading(line: Line) -> bool:
    return any(NUMBER.fullmatch(name) or TEXT.fullmatch(name) for name in map(fold, line.cells))


def has_numbers(lines: Sequence[Line]) -> bool:
    return any(map(_has_number, lines[:TOP]))


def _has_number(line: Line) -> bool:
    return any(map(cells.looks_like_number, line.cells))


def count_filled(line: Line) -> int:
    return sum(bool(cells.typed(cell)) for cell in line.cells)


def _width(top: Sequence[Line]) -> int:
    """Count the cells that the fullest line with a number has. A line with fewer may be a title."""
    return max((count_filled(line) for line in top if _has_number(line)), default=1)


def _named_header(top: Sequence[Line], to_column: str | None) -> Line | None:
    """Find the line that names the number's column. A title or a row may use the same words."""
    found: list[Line] = []
    numbers_seen = 0
    for line in top:
        if _has_number(line):
            numbers_seen += 1
            if found or numbers_seen > 1:  # the first may be in a title: whom to call, say
                break
        elif _number_headings(line, to_column):
            found.append(line)
    header = _likeliest(found, top, to_column)
    if header and numbers_seen == 1 and not has_numbers(top[top.index(header) :]):
        return None
    below = _header_above_numbers(top)
    if (
        header
        and below
        and below.number > header.number
        and count_filled(header) == 1 < count_filled(below)
    ):
        return below
    return header


def _likeliest(lines: list[Line], top: Sequence[Line], to_column: str | None) -> Line | None:
    """Choose among lines that could be the header.

    In doubt it is the first: a header taken for a row is reported, but a row taken for one is lost.
    """
    wanted, width, with_numbers = fold(to_column or ""), _width(top), columns_with_numbers(top)

    def merit(line: Line) -> tuple[bool, bool, int, int]:
        headings, filled = _number_headings(line, to_column), count_filled(line)
        is_wanted = len(wanted) > 2 and wanted in headings.values()  # else a letter or a position
        is_over_numbers = not with_numbers.isdisjoint(headings)
        words = min(name.count(" ") for name in headings.values()) if filled == 1 else 0
        return is_wanted, is_over_numbers, min(filled, width), -words

    return max(lines, key=merit, default=None)


def columns_with_numbers(lines: Sequence[Line]) -> set[int]:
    return {n for row in lines for n, cell in enumerate(row.cells) if cells.looks_like_number(cell)}


def _number_headings(line: Line, to_column: str | None) -> dict[int, str]:
    """Return the line's headings that may stand over phone numbers, by column."""
    wanted = fold(to_column) if to_column else None
    return {
        column: name
        for column, name in enumerate(map(fold, line.cells))
        if name == wanted or (NUMBER.fullmatch(name) and not cells.mentions_number(name))
    }


def _above_numbers(top: Sequence[Line]) -> tuple[list[Line], Line | None]:
    """Return the lines before the list begins, and its first line with a number.

    A mistyped number begins the list too, so that it is reported and not taken for a title.
    """
    first = next((line for line in top if _has_number(line)), None)
    if first is None:
        return [], None
    column = next(n for n, cell in enumerate(first.cells) if cells.looks_like_number(cell))
    above = [line for line in top if line.number < first.number]
    while above and _is_mistyped(cells.typed(above[-1].cell(column)), above[-1]):
        above.pop()
    return above, first


def _is_mistyped(text: str, line: Line) -> bool:
    if not text:
        return count_filled(line) > 0
    is_with_note = count_filled(line) > 1 and cells.mentions_number(text)
    return is_with_note or 2 * sum(map(str.isdigit, text)) > len(text)


def _header_above_numbers(top: Sequence[Line]) -> Line | None:
    above, first = _above_numbers(top)
    width = _width(top)
    # Of lines that are wide enough, the first since the last empty row: a bad row may follow it.
    ranks = [(min(count_filled(line), width), line.number - n) for n, line in enumerate(above)]
    header = above[ranks.index(max(ranks))] if above else None
    return (
        header if header and first and count_filled(header) >= min(2, count_filled(first)) else None
    )
