"""Finds placeholders in the style of other tools, such as `{{navn}}`, which are not filled in."""

import itertools
import re
from collections.abc import Iterator

from pswsoap.bulk.checking.suspicions import Anomaly, Suspicion
from pswsoap.bulk.checking.template import Template
from pswsoap.bulk.reading import Layout, header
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
_PERHAPS_NO_VALUE = ("null", "None", "undefined", "N/A", "n/a", "NA", "inf")  # "null" is zero too
_OPENING = re.compile(r"[{\[<«|%#$@]|__")
# People write these too, as in "Send DUGNAD <navn>", but not to greet someone.
_PROSE = re.compile(r"[\[<«]\s?\w")
_GREETING = re.compile(r"\b(hei|hej|hi|hallo|hello|dear|kjære|kære|kära),? ?\Z", re.IGNORECASE)


def in_template(template: Template) -> Iterator[Anomaly]:
    layout = template.layout
    for text in template.texts:
        for mark, column, is_evidence in _find(text, layout):
            written = quoted(f"{{{mark}}}" if mark.startswith("{") else mark)
            words = (
                f"has {written}, which is not filled in from column {layout.label(column)}; "
                f"for that, write {{{layout.name(column)}}}"
            )
            yield Anomaly(Suspicion.PLACEHOLDERS, words, is_evidence)
    # `${navn}` would leave its dollar sign before the name. Before a price, that is meant.
    for before, after in itertools.pairwise(template.pieces):
        if (
            isinstance(after, int)
            and str(before).endswith("$")
            and not any(each[0].isdigit() for each in layout.sample(after))
        ):
            words = f"has a $ before column {layout.label(after)}, and it would be sent"
            yield Anomaly(Suspicion.PLACEHOLDERS, words)


def in_cell(text: str, own_column: int, layout: Layout) -> Iterator[Anomaly]:
    if text in _PERHAPS_NO_VALUE:
        yield Anomaly(Suspicion.PLACEHOLDERS, f"holds {text}, which may stand for no value", False)
    for mark, column, is_evidence in _find(text, layout) if _OPENING.search(text) else ():
        if column != own_column:
            advice = "a cell is never filled in, so give its words as the list's text"
            words = f"has {quoted(mark)}, which would be sent as it stands; {advice}"
            yield Anomaly(Suspicion.PLACEHOLDERS, words, is_evidence)


def _find(text: str, layout: Layout) -> Iterator[tuple[str, int, bool]]:
    """Yield each placeholder for one of the list's columns, that column, and whether it is sure."""
    for found in (each for pattern in _PLACEHOLDERS for each in pattern.finditer(text)):
        is_sure = not _PROSE.match(found[0]) or bool(_GREETING.search(text[: found.start()][-9:]))
        for name in map(header.fold, (found[1], found[1].rpartition(".")[2])):  # {{contact.name}}
            if name and name in layout.names:
                yield found[0], layout.names.index(name), is_sure
        if found[0][0] == "{" and found[1].isdecimal() and 0 < int(found[1]) <= len(layout.names):
            yield found[0], int(found[1]) - 1, True
