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
    rf"(?:\w+ ){{0,2}}(?:jobb|kontakt|privat)?{PLAIN_PHONE.pattern}(?: \w+){{0,2}}"
    rf"|{RECIPIENT.pattern}|{ANY_NUMBER.pattern}"
)
"""Every heading that may stand over phone numbers."""


def find(top: Sequence[Line], to_column: str | None) -> tuple[Line | None, int]:
    """Return the header, if there is one, and how many lines come before the first row.

    In doubt it is the first: a header taken for a row is reported, but a row taken for one is lost.
    """
    numbered, wanted = list(filter(_has_number, top)), fold(to_column or "")
    width, with_numbers = max(map(count_filled, numbered), default=1), columns_with_numbers(top)

    def merit(line: Line) -> tuple[bool, bool, int, int]:
        headings, filled = _number_headings(line, wanted), count_filled(line)
        is_wanted = len(wanted) > 2 and wanted in headings.values()  # else a letter or a position
        words = min(name.count(" ") for name in headings.values()) if filled == 1 else 0
        return is_wanted, not with_numbers.isdisjoint(headings), min(filled, width), -words

    # The first number may be in a title, as whom to call, so a header is sought below it too.
    end = top.index(numbered[0]) if numbered else len(top)
    named = [line for line in top[:end] if _number_headings(line, wanted)]
    if not named and len(numbered) > 1:
        between = top[end + 1 : top.index(numbered[1])]
        named = [line for line in between if _number_headings(line, wanted)]
    if not named and len(wanted) > 2:
        named = [line for line in top[end:] if wanted in map(fold, line.cells)][:1]
    header = max(named, key=merit, default=None)

    # Without known headings, it is the first line that is wide enough since the last empty row.
    above = _above_rows(top[:end], numbered[0]) if numbered else []
    ranks = [(min(count_filled(line), width), line.number - n) for n, line in enumerate(above)]
    if above and count_filled(widest := above[ranks.index(max(ranks))]) >= min(
        2, count_filled(numbered[0])
    ):
        is_title = (
            header
            and header.number < widest.number
            and count_filled(header) == 1 < count_filled(widest)
        )
        header = widest if is_title or not header else header
    return header, top.index(header) + 1 if header else len(above)


def below_numbers(top: Sequence[Line]) -> tuple[Line, int] | None:
    """Find a line among the rows that has a heading over phone numbers, and its column."""
    for n, line in enumerate(top):
        headings = {} if _has_number(line) else _number_headings(line, "")
        if headings and (columns := columns_with_numbers(top[n + 1 : n + 4]) & headings.keys()):
            return line, min(columns)
    return None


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


def columns_with_numbers(lines: Sequence[Line]) -> set[int]:
    return {n for row in lines for n, cell in enumerate(row.cells) if cells.looks_like_number(cell)}


def _number_headings(line: Line, wanted: str) -> dict[int, str]:
    """Return the line's headings that may stand over phone numbers, by column."""
    return {
        column: name
        for column, name in enumerate(map(fold, line.cells))
        if name == wanted != "" or (NUMBER.fullmatch(name) and not cells.mentions_number(name))
    }


def _above_rows(lines: Sequence[Line], first: Line) -> Sequence[Line]:
    """Cut off the rows with a mistyped or missing number that come before the first good one."""
    column = min(columns_with_numbers([first]))
    while lines and _is_mistyped(cells.typed(lines[-1].cell(column)), count_filled(lines[-1])):
        lines = lines[:-1]
    return lines


def _is_mistyped(text: str, filled: int) -> bool:
    if not text or text in cells.NO_VALUE or cells.is_error(text):
        return filled > 0
    is_with_note = filled > 1 and cells.mentions_number(text)
    return is_with_note or 2 * sum(map(str.isdigit, text)) > len(text)
