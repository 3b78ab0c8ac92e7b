"""Texts with `{column}` in them. A name is only ever looked up among the columns."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pswsoap.bulk.checking import invisibles
from pswsoap.bulk.reading.cells import CellFormatter
from pswsoap.bulk.reading.first_release import FirstReleaseFormatter
from pswsoap.bulk.reading.layout import Layout
from pswsoap.bulk.reading.table import Line, Unshowable
from pswsoap.errors import InvalidMessage, UnreadableInput

_MARKS = re.compile(r"(\{\{|\}\}|\{[^{}]*\}|[{}])")


@dataclass(frozen=True)
class Template:
    pieces: list[str | int]
    """Text as it stands, or the column to take it from."""
    layout: Layout
    style: CellFormatter

    @classmethod
    def parse(cls, text: str | None, layout: Layout, style: CellFormatter) -> Self:
        """With no `text`, the whole message comes from the column that is meant for it."""
        if text is None:
            return cls([layout.text_column()], layout, style)
        if not text.strip():
            raise UnreadableInput("--text is empty")
        parts = _MARKS.split(unicodedata.normalize("NFC", text))
        pieces = [_mark(part, layout) if n % 2 else part for n, part in enumerate(parts)]
        return cls(pieces, layout, style)

    @cached_property
    def columns(self) -> list[int]:
        return sorted({piece for piece in self.pieces if isinstance(piece, int)})

    def fill(self, row: Line) -> str:
        return self.join(self.values(row))

    def values(self, row: Line) -> dict[int, str]:
        """What the person saw in each cell that it takes, by column."""
        return {column: self._value(row, column) for column in self.columns}

    def join(self, values: Mapping[int, str]) -> str:
        return "".join([p if isinstance(p, str) else values[p] for p in self.pieces])

    def has_values(self, row: Line) -> bool:
        """Whether it takes a number or a date from the row, which a style decides the look of."""
        return not all(isinstance(row.cell(column), str) for column in self.columns)

    def fill_in(self, style: FirstReleaseFormatter, row: Line) -> str:
        return self.join({column: style.show(row.cell(column)) for column in self.columns})

    def _value(self, row: Line, column: int) -> str:
        try:
            value = self.style.show(row.cell(column))
        except Unshowable as cause:
            raise InvalidMessage("text", f"column {self.layout.label(column)} {cause}") from None
        if invisibles.is_blank(value):
            flaw = "is empty"
        elif "\ufffd" in value:
            flaw = "has lost a letter to a wrong encoding, before the file was saved"
        else:
            return value
        raise InvalidMessage("text", f"column {self.layout.label(column)} {flaw}")


def _mark(mark: str, layout: Layout) -> str | int:
    if mark in ("{{", "}}"):
        return mark[0]
    if len(mark) == 1:
        raise UnreadableInput(f"--text has a lone {mark}; write {mark * 2} to send that character")
    return layout.column(mark[1:-1])
