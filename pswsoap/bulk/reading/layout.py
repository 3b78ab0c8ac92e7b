"""Finds a list in a table: which column holds the recipients, and which rows are taken."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from pswsoap.bulk.reading import cells, header
from pswsoap.bulk.reading.table import Cell, Hidden, Line, ReadOptions, Table, Unshowable
from pswsoap.errors import InvalidMessage, UnreadableInput, quoted
from pswsoap.formatting import counted
from pswsoap.model import numbers

_MENTIONS_PHONE = re.compile(r"mob|tele[fp]|tlf|\btel\b|phone|\bcell\b|gsm|handy|puhelin|sími")
_CONDITION = re.compile(r"([^=]*[^=!<>~ ]) *(!?)=(.*)", re.DOTALL)
_CONSENT = re.compile(
    r"reserv(ert|asjon)|samtyk|consent|\bopt(ed)? ?(in|out)|subscri|avmeld|do not"
    r"|ikke (kontakt|sms)|markedsf|marketing|ønsker sms|sms ok"
)
_WITHDRAWN = re.compile(r"unsubscribed|opt(ed)?.?out|(av|ut)meldt|reservert", re.IGNORECASE)
_YES, _NO = (
    {"ja", "j", "yes", "y", "true", "sann", "1"},
    {"nei", "nej", "n", "no", "false", "usann", "0"},
)
_MOST_NAMED, _MOST_VALUES = 20, 5


@dataclass
class Layout:
    """A table's header, its rows, and the column `to` that holds their phone numbers."""

    header: Line | None
    headings: list[str]
    """One for each column; empty where there is none."""
    rows: Sequence[Line]
    to: int
    description: str = ""
    """How the file was read."""
    flaws: dict[int, str] = field(default_factory=dict)
    """The errors of lines that may be recipients but are not among `rows`, by number."""
    has_unrelated_heading: bool = False
    """Column `to` was chosen by its digits alone, and its heading says nothing of phones."""
    remarks: list[str] = field(default_factory=list)
    """Sentences for the review, about what is worth knowing and stops nothing."""
    consent_columns: list[int] = field(default_factory=list)
    """Those that seem to say who wants messages, and that no condition names."""

    @cached_property
    def names(self) -> list[str]:
        """The headings, as they are compared."""
        return [header.fold(heading) for heading in self.headings]

    def column(self, name: str) -> int:
        """Find a column by its heading, or else by its letter or position."""
        wanted, columns = header.fold(name), range(len(self.headings))
        found = (
            [each for each in columns if self.headings[each] == name.strip() != ""]
            or [each for each in columns if self.names[each] == wanted != ""]
            or [each for each in columns if wanted in (column_letter(each).lower(), str(each + 1))]
        )
        if len(found) == 1:
            return found[0]
        if found:
            letters = " and ".join(map(column_letter, found[:_MOST_NAMED]))
            raise UnreadableInput(
                f"columns {letters} are each called {quoted(name)}; use the letter"
            )
        known = self.labels(columns, ", ")
        raise UnreadableInput(f"there is no column {quoted(name)}; the columns are {known}")

    def name(self, column: int) -> str:
        """Return what an option or a template can call a column."""
        return self.headings[column] or column_letter(column)

    def label(self, column: int) -> str:
        """Return what an error calls a column."""
        return quoted(self.headings[column]) if self.headings[column] else column_letter(column)

    def labels(self, columns: Iterable[int], joint: str = " and ") -> str:
        return joint.join(map(self.label, sorted(columns)[:_MOST_NAMED]))

    def sample(self, column: int) -> list[str]:
        """Return the values at the top of a column, without the empty ones."""
        values = (cells.typed(row.cell(column)) for row in self.rows[: header.TOP])
        return list(filter(None, values))

    def values(self, column: int) -> str:
        """Name a column's commonest values, each with its count."""
        counts = Counter(cells.typed(row.cell(column)) for row in self.rows)
        return ", ".join(f"{quoted(each)} ({n:,})" for each, n in counts.most_common(_MOST_VALUES))

    def distinct(self, column: int) -> set[str]:
        """Return a column's values, as conditions compare them."""
        return set(map(_plain, {row.cell(column) for row in self.rows}))

    def has_yes_and_no(self, column: int) -> bool:
        values = self.distinct(column)
        return bool(values & _YES and values & _NO)

    def text_column(self) -> int:
        """Find the column that holds the whole message."""
        others = [column for column in range(len(self.headings)) if column != self.to]
        if self.header:
            found = [column for column in others if header.TEXT.fullmatch(self.names[column])]
        else:
            found = [column for column in others if any(row.cell(column) for row in self.rows)]
        if len(found) == 1:
            return found[0]
        labels = self.labels(found, ", ")
        cause = f"columns {labels} could all hold the text" if found else "no column holds the text"
        example = found[-1] if found else others[0] if others else None
        name = "" if example is None else f" {{{self.name(example)}}}"
        raise UnreadableInput(f'{cause}; give it with --text, like --text "Hei{name}"')


def find_layout(table: Table, options: ReadOptions, region: str | None = None) -> Layout:
    """Find the list. Raises `UnreadableInput` where only the user can say who is on it."""
    top = table.lines[: header.TOP]
    heading_line, start = header.find(top, options.to_column)
    if not (rows := table.lines[start:]):
        raise UnreadableInput("the file has no recipients")
    if heading_line:
        headings = [" ".join(cells.typed(cell).split()) for cell in heading_line.cells]
    else:
        if not options.to_column:
            _require_no_late_header(top)
        widths = Counter(len(row.cells) for row in rows)
        headings = [""] * max(sorted(widths), key=widths.__getitem__)
    layout = Layout(heading_line, headings, rows, 0, table.description, remarks=[*table.remarks])
    _choose_column(layout, options.to_column, region)
    _note_numbers_above(layout, [line for line in top[:start] if line.number not in table.hidden])
    _note_consent(layout, options.where)
    if options.where:
        _apply_conditions(layout, options.where, region)
    _settle_hidden(layout, table, options.hidden)
    headed = f"header in row {heading_line.number}" if heading_line else "no header"
    layout.description += f", {headed}, numbers in column {layout.label(layout.to)}"
    return layout


def column_letter(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letter(before - 1) if before else "") + chr(ord("A") + last)


def _require_no_late_header(top: Sequence[Line]) -> None:
    """Ask about a header below several phone numbers: those may be titles, or recipients."""
    if late := header.below_numbers(top):
        line, column = late
        raise UnreadableInput(
            f"row {line.number} looks like the header, but rows above it have phone numbers. If "
            f"those are titles, give the heading {quoted(cells.typed(line.cell(column)))} with "
            f"--to-column; if they are to be texted, give the letter {column_letter(column)}"
        )


def _choose_column(layout: Layout, to_column: str | None, region: str | None) -> None:
    """Set the recipients' column, and remark on the others that hold phone numbers."""
    columns = range(len(layout.headings))
    mentioning = _headed(layout, _MENTIONS_PHONE.search)
    numbered = header.columns_with_numbers(layout.rows[: header.TOP]).intersection(columns)
    # A column of second numbers may be nearly empty, so all of it is searched.
    numbered |= {each for each in mentioning - numbered if _mentions_numbers(layout, each)}
    kinds = {each: _kinds(layout.sample(each), region) for each in numbered}
    phones = {each for each in numbered if each in mentioning or _mostly_valid(kinds[each])}
    plain = _headed(layout, header.PLAIN_PHONE.fullmatch)
    plain |= _headed(layout, header.RECIPIENT.fullmatch) & numbered
    empty = {each for each in mentioning if not layout.sample(each)}
    if to_column:
        found = {layout.column(to_column)}
    elif found := plain & numbered:
        # One plain heading wins, unless it stands over numbers that take no SMS.
        is_landlines = any(kinds[each]["landline"] > kinds[each][numbers.MOBILE] for each in found)
        found |= phones if is_landlines else phones & _headed(layout, header.ANY_NUMBER.fullmatch)
    elif mentioning & numbered:
        # A person's own number comes first. If that column is empty, the next may be another's.
        found = phones | plain | {each for each in empty if each < min(phones)}
    else:
        # An empty column for phones is reported row by row, and not passed over for another.
        found = plain or empty or numbered or _headed(layout, header.NUMBER.fullmatch)
    if not found:
        raise UnreadableInput(
            "no column holds phone numbers; name it with --to-column, "
            "or if the columns have run together, give --separator"
        )
    if len(found) > 1:
        labels = layout.labels(found)
        raise UnreadableInput(
            f"columns {labels} could each hold the number; pick one with --to-column"
        )
    (layout.to,) = found
    unrelated = _headed(layout, bool) - mentioning - _headed(layout, header.NUMBER.fullmatch)
    layout.has_unrelated_heading = layout.to in unrelated and not to_column
    if others := phones - found:
        layout.remarks.append(
            f"The numbers in column {layout.label(layout.to)} are used, "
            f"and not those in {layout.labels(others)}."
        )


def _headed(layout: Layout, matches: Callable[[str], object]) -> set[int]:
    return {column for column, name in enumerate(layout.names) if matches(name)}


def _mentions_numbers(layout: Layout, column: int) -> bool:
    values = filter(None, (row.cell(column) for row in layout.rows))
    return any(cells.mentions_number(cells.typed(value)) for value in values)


def _kinds(values: Iterable[str], region: str | None) -> Counter[str]:
    """Count the values that look like numbers by their kind, such as mobile or landline."""
    kinds: Counter[str] = Counter()
    for value in filter(cells.looks_like_number, values):
        try:
            kinds[numbers.kind(numbers.receiver(cells.number(value), region))] += 1
        except InvalidMessage:
            kinds[numbers.UNASSIGNED] += 1
    return kinds


def _mostly_valid(kinds: Counter[str]) -> bool:
    """Tell phone numbers from customer numbers and dates of birth, which are in no known range."""
    return 2 * kinds[numbers.UNASSIGNED] <= kinds.total()


def _note_numbers_above(layout: Layout, above: Sequence[Line]) -> None:
    """Remark on a number above the header. It is a bad row if the header was sorted in too."""
    for line in (each for each in above if cells.looks_like_number(each.cell(layout.to))):
        firsts = [header.fold(each.cell(0)) for each in (line, above[-1], *layout.rows)]
        is_full = header.count_filled(line) == header.count_filled(above[-1])
        words = "has a phone number, but is above the header"
        if (is_full and firsts == sorted(firsts)) or len(layout.headings) == 1:
            layout.flaws[line.number] = f"it {words}; move it below, or delete it"
        else:
            layout.remarks.append(f"Row {line.number} {words}, so it is read as a title.")


def _note_consent(layout: Layout, conditions: Sequence[str]) -> None:
    """Remark on a column that seems to say who wants no messages, unless --where names it."""
    chosen_by = {_parse(layout, each)[0] for each in conditions}
    for column, name in enumerate(layout.names):
        statuses = (cells.typed(row.cell(column)) for row in layout.rows)
        has_withdrawn = "status" in name and any(map(_WITHDRAWN.match, statuses))
        if column not in chosen_by and (has_withdrawn or _CONSENT.search(name)):
            layout.consent_columns.append(column)
            layout.remarks.append(
                f"Column {layout.label(column)} may say who is not to be texted: it has "
                f"{layout.values(column)}. To choose rows by it, use --where."
            )


def _parse(layout: Layout, condition: str) -> tuple[int, bool, str]:
    """Return a condition's column, whether its value is wanted or unwanted, and that value."""
    if found := _CONDITION.fullmatch(condition):
        return layout.column(found[1]), not found[2], _plain(found[3])
    raise UnreadableInput(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {quoted(condition)}")


def _apply_conditions(layout: Layout, conditions: Sequence[str], region: str | None) -> None:
    """Keep the rows that have one of the wanted values in each column, and no unwanted one."""
    total, formatter = len(layout.rows), cells.CellFormatter.of(region)
    wanted: dict[tuple[int, bool], set[str]] = {}
    for column, is_wanted, value in (_parse(layout, each) for each in conditions):
        wanted.setdefault((column, is_wanted), set()).add(value)
        if not is_wanted:
            _check_unwanted(layout, column, value)

    def is_taken(row: Line) -> bool:
        flaw = None  # an unknown value makes the row bad, unless another one leaves it out
        for (column, is_wanted), values in wanted.items():
            try:
                spellings = formatter.show(cell := row.cell(column)), cell
                if any(_plain(each) in values for each in spellings) != is_wanted:
                    return False
            except Unshowable as cause:
                flaw = f"column {layout.label(column)} {cause}"
        if flaw:
            layout.flaws[row.number] = flaw
        return not flaw

    if not (taken := list(filter(is_taken, layout.rows))):
        held = (f"column {layout.label(each)} has {layout.values(each)}" for each, _ in wanted)
        raise UnreadableInput(f"--where leaves out every row: {'; '.join(held)}")
    left_out = total - len(taken) - sum(row.number in layout.flaws for row in layout.rows)
    layout.rows = taken
    layout.remarks.append(f"--where leaves out {left_out:,} of {total:,} rows.")


def _check_unwanted(layout: Layout, column: int, value: str) -> None:
    """Remark on a != that leaves out nobody. Stop if the column says the same in other words."""
    if value in (held := layout.distinct(column)):
        return
    words = (
        f"has {quoted(value)} in column {layout.label(column)}, which has {layout.values(column)}"
    )
    bare = value.strip("=\"' ")
    if any(bare in alike and held & alike for alike in ({bare}, _YES, _NO)):
        raise UnreadableInput(f"no row {words}; spell the value of --where as the file does")
    layout.remarks.append(f"No row {words}.")


def _plain(value: Cell) -> str:
    return " ".join(cells.typed(value).casefold().split())


def _settle_hidden(layout: Layout, table: Table, choice: Hidden | None) -> None:
    """Ask about the rows that a workbook hides or strikes out, unless the user has chosen.

    A row is struck out if its number or its first cell is. Any other such cell cannot be sent.
    """
    hidden = {row.number for row in layout.rows if row.number in table.hidden}
    for row in (row for row in layout.rows if row.number in table.struck):
        first = next(n for n, cell in enumerate(row.cells) if cell != "")
        if not (struck := table.struck[row.number]).isdisjoint((first, layout.to)):
            hidden.add(row.number)
        else:
            for column in struck:
                row.cells[column] = cells.struck_out(row.cells[column])
    if not hidden:
        return
    if choice is None:
        raise UnreadableInput(
            f"the sheet hides, filters away or strikes out {len(hidden):,} of its "
            f"{len(layout.rows):,} rows, starting with row {min(hidden)}; "
            "include them with --include-hidden, or leave them out with --only-visible"
        )
    fate = "included" if choice is Hidden.INCLUDE else "left out"
    layout.description += f", {counted(len(hidden), 'hidden row')} {fate}"
    if choice is Hidden.LEAVE_OUT:
        layout.rows = [row for row in layout.rows if row.number not in hidden]
        if not layout.rows:
            raise UnreadableInput("every row of the list is hidden, so it has no recipients")
