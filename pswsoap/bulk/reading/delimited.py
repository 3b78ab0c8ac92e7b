"""Reads CSV and TSV, and finds out their encoding and separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from pswsoap.bulk.reading import cells, header
from pswsoap.bulk.reading.table import (
    MOST_CELLS,
    MOST_ROWS,
    Cell,
    Line,
    ReadOptions,
    Shown,
    Table,
    check_rows,
    too_large,
)
from pswsoap.errors import UnreadableInput, quoted

WESTERN_PAGES = ("windows-1252", "mac-roman", "cp850")
"""What Excel's three kinds of CSV are saved in, in Western Europe. The first is the usual one."""
CENTRAL_PAGE = "windows-1250"

_CENTRAL_REGIONS = ("AL", "BA", "CZ", "HR", "HU", "ME", "PL", "RO", "RS", "SI", "SK")
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
_UNICODE = (*_MARKED, "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_HINT = re.compile(r'"?sep=([^\n"])"?[;,\t ]*\n', re.IGNORECASE)
_MARKUP = re.compile(
    r"\s*(<(\?xml|!|(html|head|body|meta|link|style|div|table)\b)|%PDF|\{\\rtf|MIME-Version:)",
    re.IGNORECASE,
)
_GUARDED = re.compile(r' *="([^"]*)" *')
_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 200_000
# Excel saves formatted but empty rows too, down to the last that a sheet can have.
_MOST_LINES = 5 * MOST_ROWS


def read(data: bytes, options: ReadOptions, region: str | None) -> Table:
    detected = _detect_encoding(data, region)
    encoding = options.encoding if options.encoding and detected not in _MARKED else detected
    text = _decode(data, encoding)
    if _MARKUP.match(text):
        raise UnreadableInput("the file is a web page or a document; save it as CSV or .xlsx")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if hint := _HINT.match(text):
        text = text[hint.end() :]  # Excel does not show this line, so it has no row number
    separator = _given(options.separator) or (hint and hint[1]) or _detect_separator(text)
    _check_size(text, separator)
    lines = list(_lines(text, separator))
    description = f"{encoding}, {_SEPARATORS.get(separator, quoted(separator))}"
    padded, guess = _is_padded(text, separator), None if options.encoding else detected
    return Table(lines, description, separator, padded=padded, detected_encoding=guess)


def _detect_encoding(data: bytes, region: str | None) -> str:
    """Ask chardet, which judges by the start of what it gets, and by how much of that is words.

    So it gets no digits, by which UTF-16 has more letters in the wrong byte order. Unless a NUL
    hints at UTF-16, it gets no lines of plain ASCII either, apart from the first.
    """
    import chardet  # slow to import, and the process that reads a workbook has no use for it

    pages = [*_UNICODE, *WESTERN_PAGES, *[CENTRAL_PAGE] * (region in _CENTRAL_REGIONS)]
    kept = (line for n, line in enumerate(io.BytesIO(data)) if not (n and line.isascii()))
    sample = data if b"\0" in data else b"".join(kept)
    sample = sample.translate(bytes.maketrans(b"0123456789", b" " * 10))
    found = chardet.detect(sample, include_encodings=pages, compat_names=False)["encoding"]
    return (found or "utf-8").replace("cp125", "windows-125")


def _decode(data: bytes, encoding: str) -> str:
    try:
        # Old exporters end a file with Ctrl-Z or NUL, and joined files have a mark in the middle.
        text = data.decode(encoding).rstrip("\0\x1a").replace("\ufeff", "")
        if "\0" not in text:
            return text
        before, flaw = text.partition("\0")[0], "has a NUL character"
    except UnicodeDecodeError as error:
        before, flaw = data[: error.start].decode(encoding, "replace"), f"is not {encoding}"
    except (LookupError, ValueError):
        known = ", ".join(WESTERN_PAGES)
        raise UnreadableInput(
            f"--encoding {quoted(encoding)} is unknown; try utf-8 or {known}"
        ) from None
    line = len(re.findall(r"\r\n?|\n", before)) + 1
    raise UnreadableInput(
        f"line {line} {flaw}; fix it, or name the file's encoding with --encoding"
    )


def _is_padded(text: str, separator: str) -> bool:
    """Whether most lines have a space after their first separator."""
    parted = (line.partition(separator) for line in text[:_SAMPLE_CHARACTERS].split("\n"))
    spaces = [rest.startswith(" ") for _, _, rest in parted if rest]
    return 2 * sum(spaces) > len(spaces)


def _check_size(text: str, separator: str) -> None:
    """Refuse too many rows or cells before they are kept, as counting them costs far less."""
    if text.count(separator) > MOST_CELLS:
        raise too_large(f"{MOST_CELLS:,} cells")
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


def _detect_separator(text: str) -> str:
    """Find the separator that best sets the phone numbers and the headings apart.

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
    """Parse the rows. Unless `strict`, a stray quotation mark swallows those after it."""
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
    """Read `="007"`, by which exports keep their zeros, as the 007 that a spreadsheet shows."""
    found = _GUARDED.fullmatch(cell)
    return Shown(found[1], cell, is_text=True) if found else cell


def _with_spaces(record: list[str], written: str, separator: str) -> list[str]:
    """Put back the spaces after separators, which give away a sentence that was cut at one."""
    if f"{separator} " not in written:
        return record
    spaced = next(csv.reader(io.StringIO(written), delimiter=separator))
    is_same = [cell.lstrip(" ") for cell in spaced] == [cell.lstrip(" ") for cell in record]
    return spaced if is_same else record
