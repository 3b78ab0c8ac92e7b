"""CSV and TSV."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from pswsoap.bulk.reading import cells, decoding, header
from pswsoap.bulk.reading.table import (
    MOST_ROWS,
    Cell,
    Line,
    ReadOptions,
    Shown,
    Table,
    check_cells,
    check_rows,
)
from pswsoap.errors import UnreadableInput, quoted

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_HINT = re.compile(r'"?sep=([^\n"])"?[;,\t ]*\n', re.IGNORECASE)
_MARKUP = re.compile(r"\s*(<(\?xml|!doctype|html|table)|%PDF|\{\\rtf)", re.IGNORECASE)
_GUARDED = re.compile(r' *="([^"]*)" *')
_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 200_000
# Excel saves formatted but empty rows too, down to the last that a sheet can have.
_MOST_LINES = 5 * MOST_ROWS


def read(data: bytes, options: ReadOptions) -> Table:
    text, encoding = decoding.decode(data, options.encoding)
    if _MARKUP.match(text):
        raise UnreadableInput("the file is a web page or a document; save it as CSV or .xlsx")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if hint := _HINT.match(text):
        text = text[hint.end() :]  # Excel does not show this line, so it has no row number
    separator = _given(options.separator) or (hint and hint[1]) or _detect(text)
    check_cells(text.count(separator))
    _check_length(text, separator)
    lines = list(_lines(text, separator))
    description = f"{encoding}, {_SEPARATORS.get(separator, quoted(separator))}"
    return Table(lines, description, separator, padded=_is_padded(text, separator))


def _is_padded(text: str, separator: str) -> bool:
    """Whether most lines have a space after their first separator."""
    parted = (line.partition(separator) for line in text[:_SAMPLE_CHARACTERS].split("\n"))
    spaces = [rest.startswith(" ") for _, _, rest in parted if rest]
    return 2 * sum(spaces) > len(spaces)


def _check_length(text: str, separator: str) -> None:
    """Counting the rows costs a fraction of keeping them."""
    line_ends = text.count("\n")
    if line_ends > _MOST_LINES:
        check_rows(line_ends)
    elif line_ends >= MOST_ROWS:
        check_rows(sum(1 for _ in itertools.islice(_lines(text, separator), MOST_ROWS + 1)))


def _given(typed: str | None) -> str | None:
    if typed and typed.lower() in ("tab", r"\t"):
        return "\t"
    if typed is not None and (len(typed) != 1 or typed in '"\r\n'):
        raise UnreadableInput(f"--separator takes one character or 'tab', not {quoted(typed)}")
    return typed


def _detect(text: str) -> str:
    """The separator that best sets the phone numbers and the headings apart.

    Counting would not do, as the texts may hold more commas than there are columns.
    """

    def merit(separator: str) -> tuple[int, bool, int]:
        sample: list[Line] = []
        with suppress(UnreadableInput):
            lines = _lines(text[:_SAMPLE_CHARACTERS], separator, strict=False)
            sample.extend(itertools.islice(lines, _SAMPLE_ROWS))
        numbered = [line for line in sample if any(map(cells.looks_like_number, line.cells))]
        width = len(numbered[0].cells) if numbered else 2
        headed = any(len(line.cells) >= width and header.has_known_heading(line) for line in sample)
        return len(numbered), headed, sum(len(line.cells) > 1 for line in numbered or sample)

    return max(_SEPARATORS, key=merit)


def _lines(text: str, separator: str, *, strict: bool = True) -> Iterator[Line]:
    """Strict, since a stray quotation mark would otherwise swallow the rows after it."""
    source, taken = itertools.tee(io.StringIO(text))
    records = csv.reader(
        source, delimiter=separator, skipinitialspace=separator != " ", strict=strict
    )
    number = start = 0
    try:
        for number, record in enumerate(records, 1):
            written = "".join(itertools.islice(taken, records.line_num - start))
            start = records.line_num
            if "".join(record).strip():
                record = _with_spaces(record, written, separator)
                yield Line(number, [*map(_unguarded, record)] if "=" in written else [*record])
    except csv.Error as error:
        raise UnreadableInput(
            f"row {number + 1} has a stray or unclosed quotation mark ({error}); "
            'put the cell in quotes, and write a quote within it as ""'
        ) from None


def _unguarded(cell: str) -> Cell:
    """Exports keep a leading zero by writing `="007"`, which a spreadsheet shows as 007."""
    found = _GUARDED.fullmatch(cell)
    return Shown(found[1], cell, is_text=True) if found else cell


def _with_spaces(record: list[str], written: str, separator: str) -> list[str]:
    """Put back the spaces after separators, which give away a sentence that was cut at one."""
    if f"{separator} " not in written:
        return record
    spaced = next(csv.reader(io.StringIO(written), delimiter=separator))
    is_same = [cell.lstrip(" ") for cell in spaced] == [cell.lstrip(" ") for cell in record]
    return spaced if is_same else record
