"""Fills in texts that have `{column}` in them. A name is only looked up among the columns."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pswsoap.bulk.checking import invisibles
from pswsoap.bulk.reading import CellFormatter, Layout, Line, Unshowable, cells
from pswsoap.errors import InvalidMessage, UnreadableInput

_MARKS = re.compile(r"(\{\{|\}\}|\{[^{}]*\}|[{}])")
# Exports put an apostrophe before what a spreadsheet would run as a formula, or shorten.
_GUARD = re.compile(r"\A'(?=[-+=@]|0[0-9]{2,}\Z|[0-9]{11,}\Z)(?!.*'\Z)", re.DOTALL)


@dataclass(frozen=True)
class Template:
    pieces: list[str | int]
    """Text as it stands, or the column to take it from."""
    layout: Layout
    formatter: CellFormatter

    @classmethod
    def parse(cls, text: str | None, layout: Layout, formatter: CellFormatter) -> Self:
        """Parse a text. With none, the whole message comes from the column that is meant for it."""
        if text is None:
            return cls([layout.text_column()], layout, formatter)
        if not text.strip():
            raise UnreadableInput("--text is empty")
        parts = _MARKS.split(unicodedata.normalize("NFC", text))
        pieces = [_mark(part, layout) if n % 2 else part for n, part in enumerate(parts)]
        return cls(pieces, layout, formatter)

    @cached_property
    def columns(self) -> list[int]:
        return sorted({piece for piece in self.pieces if isinstance(piece, int)})

    @property
    def texts(self) -> list[str]:
        """The runs of text between the columns."""
        runs = itertools.groupby(self.pieces, key=lambda piece: isinstance(piece, str))
        return ["".join(map(str, run)) for is_text, run in runs if is_text]

    def fill(self, row: Line) -> str:
        return self.join(unguarded(self.values(row)))

    def values(self, row: Line) -> dict[int, str]:
        """Return what is shown in each cell that the text uses, by column."""
        return {column: self._value(row, column) for column in self.columns}

    def join(self, values: Mapping[int, str]) -> str:
        return "".join([p if isinstance(p, str) else values[p] for p in self.pieces])

    def _value(self, row: Line, column: int) -> str:
        try:
            value = self.formatter.show(row.cell(column))
        except Unshowable as cause:
            raise InvalidMessage("text", f"column {self.layout.label(column)} {cause}") from None
        if invisibles.is_blank(value):
            flaw = "is empty"
        elif value in cells.NO_VALUE:
            flaw = f"holds {value}, which an export writes for a missing value"
        elif "\ufffd" in value:
            flaw = "has lost a letter to a wrong encoding, before the file was saved"
        else:
            return value
        raise InvalidMessage("text", f"column {self.layout.label(column)} {flaw}")


def unguarded(values: Mapping[int, str]) -> dict[int, str]:
    return {column: _GUARD.sub("", value) for column, value in values.items()}


def _mark(mark: str, layout: Layout) -> str | int:
    if mark in ("{{", "}}"):
        return mark[0]
    if len(mark) == 1:
        raise UnreadableInput(f"--text has a lone {mark}; write {mark * 2} to send that character")
    return layout.column(mark[1:-1])
