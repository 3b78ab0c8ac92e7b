"""Texts that nobody meant to send as they stand: unfilled placeholders, and garbled letters."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping

from pswsoap.bulk.checking import garbling
from pswsoap.bulk.checking.suspicions import SuspectList, SuspectRow, Suspicion
from pswsoap.bulk.checking.template import Template
from pswsoap.bulk.reading import cells, header
from pswsoap.bulk.reading.layout import Layout
from pswsoap.errors import quoted

_BRACKETS = (
    *("{ }", "[[ ]]", "[@ ]", "[ ]", "<< >>", "< >", "« »", "*| |*"),
    *("%( )s", "%% %%", "% %", "## ##", "# #", "$ $", "@ @", "__ __"),
)
_NAME = r" ?(\w[\w .\-/]{0,60}?) ?"
_PLACEHOLDERS = [
    *(re.compile(_NAME.join(map(re.escape, pair.split()))) for pair in _BRACKETS),
    re.compile(r"(?<!\w)[$%]([^\W\d]\w{0,60})"),
    re.compile(rf"\{{{_NAME}[|:,][^{{}}]{{0,60}}\}}"),  # with a default or a filter
]
_NUMBERED = re.compile(r"\{([0-9]{1,2})\}")
_OPENING = re.compile(r"[{\[<«|%#$@]|__")


class Lookalikes:
    """Checks the template when it is made, and then the cells that fill it in."""

    def __init__(self, template: Template, as_written: Collection[Suspicion]) -> None:
        self._layout = template.layout
        self._checks_letters = Suspicion.LETTERS not in as_written
        self._checks_placeholders = Suspicion.PLACEHOLDERS not in as_written
        # Without the filled-in parts, so that the brackets around one are no placeholder.
        runs = itertools.groupby(template.pieces, key=lambda piece: isinstance(piece, str))
        for words in ("".join(map(str, run)) for is_text, run in runs if is_text):
            if flaw := self._flaw(words, None):
                raise SuspectList(flaw[0], f"the text {flaw[1]}")
        if self._checks_placeholders:
            self._require_no_dollar_name(template)

    def require_none(self, values: Mapping[int, str]) -> None:
        for column, value in values.items():
            if flaw := self._flaw(value, column):
                raise SuspectRow(flaw[0], f"column {self._layout.label(column)} {flaw[1]}")

    def _flaw(self, text: str, own: int | None) -> tuple[Suspicion, str] | None:
        if self._checks_letters and (words := garbling.flaw(text, is_typed=own is None)):
            return Suspicion.LETTERS, words
        if self._checks_placeholders and _OPENING.search(text):
            for mark, column in _placeholders(text, self._layout):
                if column != own:
                    return Suspicion.PLACEHOLDERS, self._unfilled(mark, column, own)
        return None

    def _unfilled(self, mark: str, column: int, own: int | None) -> str:
        if own is not None:
            advice = "a cell is never filled in, so give its words as the list's text"
            return f"has {quoted(mark)}, which would be sent as it stands; {advice}"
        name = self._layout.name(column)
        written = f"{{{mark}}}" if mark.startswith("{") else mark
        return (
            f"has {quoted(written)}, which is not filled in from column "
            f"{self._layout.label(column)}; for that, write {{{name}}}"
        )

    def _require_no_dollar_name(self, template: Template) -> None:
        """`${navn}` would leave its dollar sign before the name. Before a price, that is meant."""
        for before, column in itertools.pairwise(template.pieces):
            if isinstance(column, int) and str(before).endswith("$"):
                values = (cells.typed(line.cell(column)) for line in self._layout.rows)
                if not any(each[:1].isdigit() for each in values):
                    label = self._layout.label(column)
                    words = f"the text has a $ before column {label}, and it would be sent"
                    raise SuspectList(Suspicion.PLACEHOLDERS, words)


def _placeholders(text: str, layout: Layout) -> Iterator[tuple[str, int]]:
    """What other tools would fill in from one of this list's columns, and from which."""
    for found in (each for pattern in _PLACEHOLDERS for each in pattern.finditer(text)):
        for name in (found[1], found[1].rpartition(".")[2]):  # as in {{contact.name}}
            if (wanted := header.fold(name)) and wanted in layout.names:
                yield found[0], layout.names.index(wanted)
    for found in _NUMBERED.finditer(text):
        if 0 < int(found[1]) <= len(layout.headings):
            yield found[0], int(found[1]) - 1
