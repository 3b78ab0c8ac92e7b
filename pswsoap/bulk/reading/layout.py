"""Where things are in a table: its header, its first row, and which column holds what."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pswsoap.bulk.reading import cells
from pswsoap.bulk.reading.table import Cell, Line, Table
from pswsoap.errors import UnreadableInput, quoted

_PHONE = re.compile(
    r"(?:\w+ ){0,2}(?:(?:mobile?|mob|cell|telefon|telephone|tlf|tel|phone|gsm|msisdn|handy"
    r"|(?:matka)?puhelin|(?:far)?sími) ?)+"
    r"(?:nummer|number|nr|no)?(?: \w+){0,2}"
)
# These may as well head names or order numbers, so the cells below them must bear them out.
_PERHAPS_PHONE = re.compile(
    r"(?:mottaker|recipient|receiver|rcv|to|til|sms)? ?(?:nummer|number|nr)?"
)
_ANY_NUMBER = ("nummer", "number", "nr")
_TEXT = re.compile(
    r"(?:sms ?)?(?:text|tekst|txt|(?:tekst)?melding(?:stekst)?"
    r"|message(?: text)?|msg|body|beskjed|sms)"
)
_TOP = 200


@dataclass(frozen=True)
class Layout:
    header: Line | None
    headings: list[str]
    """One for each column; empty where there is none."""
    rows: Sequence[Line]
    to: int
    misplaced: Sequence[Line] = ()
    """Lines above the header that are just like its rows, as after sorting it in with them."""

    @property
    def flaws(self) -> dict[int, str]:
        """What is wrong with each misplaced line, by its number."""
        words = "it has a phone number, but is above the header; move it below, or take it out"
        return {line.number: words for line in self.misplaced}

    def column(self, name: str) -> int:
        return _column(self.headings, name)

    def label(self, column: int) -> str:
        return _label(self.headings, column)

    @cached_property
    def names(self) -> list[str]:
        """The headings, as they are compared."""
        return [_fold(heading) for heading in self.headings]

    def headed(self, name: str) -> int | None:
        """The first column with this heading. A letter or a position will not do."""
        wanted = _fold(name)
        return self.names.index(wanted) if wanted and wanted in self.names else None

    def has_other_heading(self, column: int) -> bool:
        """It has a heading, and that says nothing of phones."""
        return bool(self.headings[column]) and not _heads_numbers(_fold(self.headings[column]))

    def text_column(self) -> int:
        others = [column for column in range(len(self.headings)) if column != self.to]
        if self.header:
            found = [column for column in others if _TEXT.fullmatch(_fold(self.headings[column]))]
        else:
            found = [column for column in others if any(row.cell(column) for row in self.rows)]
        if len(found) == 1:
            return found[0]
        labels = ", ".join(map(self.label, found[:20]))
        cause = f"columns {labels} could all hold the text" if found else "no column holds the text"
        example = found[-1] if found else others[0] if others else None
        name = "" if example is None else f" {{{self.headings[example] or column_letter(example)}}}"
        raise UnreadableInput(f'{cause}; give it with --text, like --text "Hei{name}"')


def find(table: Table, to_column: str | None) -> Layout:
    top = table.lines[:_TOP]
    header = _named_header(top, to_column) or _header_above_numbers(top)
    rows = [line for line in table.lines if line.number > header.number] if header else table.lines
    if not header:
        rows = rows[_titles(top) :]
    if not rows:
        raise UnreadableInput("the file has no recipients")
    if header:
        headings = [" ".join(cells.typed(cell).split()) for cell in header.cells]
    else:
        widths = Counter(len(row.cells) for row in rows)
        headings = [""] * max(sorted(widths), key=widths.__getitem__)
    to = _column(headings, to_column) if to_column else _number_column(headings, rows[:_TOP])
    above = top[: top.index(header)] if header else []
    alike = [line for line in above if _is_like(line, rows[:_TOP], to)]
    misplaced = [line for line in alike if line.number not in table.hidden]
    return Layout(header, headings, rows, to, misplaced)


def has_known_heading(line: Line) -> bool:
    return any(_heads_numbers(name) or _TEXT.fullmatch(name) for name in map(_fold, line.cells))


def has_numbers(lines: Sequence[Line]) -> bool:
    return any(map(_has_number, lines[:_TOP]))


def column_letter(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + last)


def _fold(cell: Cell) -> str:
    text = unicodedata.normalize("NFKC", cell[:200]) if isinstance(cell, str) else cells.typed(cell)
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def _heads_numbers(name: str) -> bool:
    return bool(name and (_PHONE.fullmatch(name) or _PERHAPS_PHONE.fullmatch(name)))


def _has_number(line: Line) -> bool:
    return any(map(cells.looks_like_number, line.cells))


def _filled(line: Line) -> int:
    return sum(bool(cells.typed(cell)) for cell in line.cells)


def _is_like(line: Line, rows: Sequence[Line], to: int) -> bool:
    return cells.looks_like_number(line.cell(to)) and _filled(line) >= min(map(_filled, rows))


def _width(top: Sequence[Line]) -> int:
    """How many cells the fullest line with a number has. A line with fewer may be a title."""
    return max((_filled(line) for line in top if _has_number(line)), default=1)


def _named_header(top: Sequence[Line], to_column: str | None) -> Line | None:
    """The line that names the number's column. A title or a bad row may use the same words."""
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
    if header and below and below.number > header.number and _filled(header) == 1 < _filled(below):
        return below
    return header


def _likeliest(lines: list[Line], top: Sequence[Line], to_column: str | None) -> Line | None:
    """In doubt the first: a header that is taken for a row is reported, but not the other way."""
    wanted, width, with_numbers = _fold(to_column or ""), _width(top), _columns_with_numbers(top)

    def merit(line: Line) -> tuple[bool, bool, int, int]:
        headings, filled = _number_headings(line, to_column), _filled(line)
        is_wanted = len(wanted) > 2 and wanted in headings.values()  # else a letter or a position
        is_over_numbers = not with_numbers.isdisjoint(headings)
        words = min(name.count(" ") for name in headings.values()) if filled == 1 else 0
        return is_wanted, is_over_numbers, min(filled, width), -words

    return max(lines, key=merit, default=None)


def _columns_with_numbers(lines: Sequence[Line]) -> set[int]:
    return {n for row in lines for n, cell in enumerate(row.cells) if cells.looks_like_number(cell)}


def _number_headings(line: Line, to_column: str | None) -> dict[int, str]:
    """By column."""
    wanted = _fold(to_column) if to_column else None
    return {
        column: name
        for column, name in enumerate(map(_fold, line.cells))
        if name == wanted or (_heads_numbers(name) and not cells.mentions_number(name))
    }


def _above_numbers(top: Sequence[Line]) -> tuple[list[Line], Line | None]:
    """The lines before the list begins, and its first line with a number. A mistyped number
    before that one begins the list too, so that it is reported and not taken for a title."""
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
        return _filled(line) > 0
    is_with_note = _filled(line) > 1 and cells.mentions_number(text)
    return is_with_note or 2 * sum(map(str.isdigit, text)) > len(text)


def _header_above_numbers(top: Sequence[Line]) -> Line | None:
    above, first = _above_numbers(top)
    width = _width(top)
    # Of lines that are wide enough, the first since the last empty row: a bad row may follow it.
    ranks = [(min(_filled(line), width), line.number - n) for n, line in enumerate(above)]
    header = above[ranks.index(max(ranks))] if above else None
    return header if header and first and _filled(header) >= min(2, _filled(first)) else None


def _titles(top: Sequence[Line]) -> int:
    return len(_above_numbers(top)[0])


def _number_column(headings: list[str], rows: Sequence[Line]) -> int:
    names = [_fold(heading) for heading in headings]
    with_numbers = _columns_with_numbers(rows).intersection(range(len(headings)))
    sure = {column for column, name in enumerate(names) if _PHONE.fullmatch(name)}
    named = {column for column, name in enumerate(names) if _heads_numbers(name)}
    telling = {column for column in named if names[column] not in _ANY_NUMBER} & with_numbers
    found = named & with_numbers if sure & with_numbers else sure
    found = found or (named & with_numbers if telling else with_numbers) or named
    if len(found) == 1:
        return found.pop()
    if not found:
        raise UnreadableInput(
            "no column holds phone numbers; name it with --to-column, "
            "or if the columns have run together, give --separator"
        )
    labels = " and ".join(_label(headings, column) for column in sorted(found)[:20])
    raise UnreadableInput(f"columns {labels} could each hold the number; pick one with --to-column")


def _column(headings: list[str], name: str) -> int:
    """By heading, or else by letter or by position."""
    wanted, columns = _fold(name), range(len(headings))
    found = (
        [column for column in columns if headings[column] == name.strip() != ""]
        or [column for column in columns if _fold(headings[column]) == wanted != ""]
        or [
            column
            for column in columns
            if wanted in (column_letter(column).lower(), str(column + 1))
        ]
    )
    if len(found) == 1:
        return found[0]
    if found:
        letters = " and ".join(map(letter, found[:20]))
        raise UnreadableInput(f"columns {letters} are each called {quoted(name)}; use the letter")
    known = ", ".join(_label(headings, column) for column in columns[:20])
    raise UnreadableInput(f"there is no column {quoted(name)}; the columns are {known}")


def _label(headings: list[str], column: int) -> str:
    return quoted(headings[column]) if headings[column] else column_letter(column)


letter = column_letter  # SHIM
