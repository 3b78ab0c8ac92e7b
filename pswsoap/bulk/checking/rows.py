"""Turns a table into messages. Every row is checked before any is sent."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from pswsoap.bulk.checking import delimiters, garbling, invisibles, placeholders
from pswsoap.bulk.checking.receivers import Receivers
from pswsoap.bulk.checking.suspicions import Anomaly, SuspectList, Suspicion
from pswsoap.bulk.checking.template import Template, unguarded
from pswsoap.bulk.reading import CellFormatter, Layout, Line, ReadOptions, Table, find_layout
from pswsoap.bulk.reading.first_release import FirstReleaseFormatter
from pswsoap.errors import InvalidMessage, SettingsError
from pswsoap.model import Message, Sms, numbers
from pswsoap.model.messages import with_text
from pswsoap.model.secrecy import masked
from pswsoap.model.text import measure, plain_punctuation
from pswsoap.rules import Rulebook
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store.database.sql import digest

_ANYONE = "+4790000001"


@dataclass(frozen=True)
class MessageOptions:
    """What to send, and as whom."""

    text: str | None = None
    sender: str | None = None
    partner: str = LIST_PARTNER
    plain_punctuation: bool = False
    ignores_opt_outs: bool = False
    as_written: Collection[Suspicion] = ()


@dataclass(slots=True)
class Row:
    """One row of a list: its message, or why it has none."""

    number: int
    receiver: str | None = None
    text: str | None = None
    error: str | None = None
    message: Message | None = None
    key: str = ""
    """The same for the same text to the same person, in whatever list."""
    former_texts: tuple[str, ...] = ()
    """What earlier releases sent for this row, or this one without cleaning, where that differs."""
    cleaned: str = ""
    """The invisible characters that were dropped or made plain, each once."""
    suspicion: Suspicion | None = None
    """What makes the row bad, if that can be overruled."""
    parts: int | None = None
    forced_by: str = ""
    repeats: int | None = None
    """An earlier row with the same receiver."""
    is_copy: bool = False
    """That row has the same text too, so this one is not sent."""
    refusal: str | None = None
    """Why a cap would have no room for it now."""
    opted_out: bool = False
    """It is left out, unless the person opts in before its turn."""


@dataclass(frozen=True)
class Mailing:
    """A list that has been checked."""

    rows: list[Row]
    partner: str
    description: str
    """How the file was read."""
    separator: str | None
    rules: Rulebook
    remarks: list[str]
    """Sentences for the review, about what is worth knowing and stops nothing."""

    @cached_property
    def bad(self) -> list[Row]:
        return [row for row in self.rows if row.error]

    @property
    def refused(self) -> list[Row]:
        """The bad rows that make a valid message, which the settings do not allow."""
        return [row for row in self.bad if row.key]

    @cached_property
    def sendable(self) -> list[Row]:
        return [row for row in self.rows if row.message and not row.is_copy]

    @property
    def going(self) -> list[Row]:
        return [row for row in self.sendable if not row.opted_out]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the messages, which stays the same when the file is saved in another way."""
        sender = next((row.message.sender for row in self.sendable if row.message), None)
        return digest(self.partner, sender or "", *(row.key for row in self.sendable))


def check(
    table: Table, options: ReadOptions, wording: MessageOptions, settings: Settings
) -> Mailing:
    """Make a message of each row, or say why it is bad. Raises what stops the whole list.

    The table is used up: each of its lines is freed as its message is made.
    """
    layout = find_layout(table, options, settings.gateway.region)
    if Suspicion.QUOTES not in wording.as_written:
        delimiters.require_separate_rows(table, layout)
    receivers = Receivers(layout, settings.gateway.region, options.country_column)
    checker = _RowChecker(table, layout, receivers, wording, settings)
    rows = [Row(number, error=flaw) for number, flaw in layout.flaws.items()]
    lines, layout.rows, table.lines[:] = deque(layout.rows), [], []
    rows += (checker.row(lines.popleft()) for _ in range(len(lines)))
    rows.sort(key=lambda row: row.number)
    _mark_repeats(rows)
    if checker.rules.settings.hides_text:
        _conceal(rows)
    else:
        layout.remarks += checker.remarks()  # they quote the texts
    return Mailing(
        rows, wording.partner, layout.description, table.separator, checker.rules, layout.remarks
    )


class _RowChecker:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        receivers: Receivers,
        wording: MessageOptions,
        settings: Settings,
    ) -> None:
        self._layout, self._receivers, self._encoding = layout, receivers, table.detected_encoding
        self._wording, region = wording, settings.gateway.region
        self._account = settings.first_account(wording.partner)
        self._template = Template.parse(wording.text, layout, CellFormatter.of(region))
        self._first_release = FirstReleaseFormatter.of(region, is_xls=table.is_xls)
        self._split_cells = delimiters.SplitCells(table, layout, self._template.columns)
        self._cell_anomalies = lru_cache(4096)(self._examine)
        self._weak_signs: dict[Suspicion, dict[int, str]] = {}
        garbled = (each for text in self._template.texts for each in garbling.find(text))
        for anomaly in (*garbled, *placeholders.in_template(self._template)):
            if self._stops(anomaly, 0, "The text"):
                raise SuspectList(anomaly.suspicion, f"the text {anomaly.words}")
        self.rules = _rules(wording.partner, settings)
        sender, extension = _sender(wording.sender, self.rules), self._account.gsm_extension
        self._blank = Sms(_ANYONE, "x", sender=sender, gsm_extension=extension)
        self._cleans = Suspicion.INVISIBLES not in wording.as_written

    def row(self, line: Line) -> Row:
        """Check one row. Number and text are tried apart, so that all its faults are shown."""
        row, errors = Row(line.number), []
        for step in (self._read_number, self._read_text):
            try:
                step(row, line)
            except InvalidMessage as error:
                errors.append(error.rule)
        if row.receiver and row.text:
            try:
                self._build(row, row.receiver, row.text)
            except InvalidMessage as error:
                errors.append(str(error))
        row.error = "; ".join(errors) or None
        return row

    def remarks(self) -> Iterator[str]:
        """Yield the first weak sign of each kind, with how many more rows show one."""
        for signs in self._weak_signs.values():
            first, *others = signs.values()
            yield f"{first}.{f' The same goes for {len(others):,} more.' if others else ''}"

    def _stops(self, anomaly: Anomaly, number: int, subject: str) -> bool:
        """Whether an anomaly is evidence that the user has not overruled. A weak one is noted."""
        if anomaly.suspicion in self._wording.as_written:
            return False
        if not anomaly.is_evidence:
            signs = self._weak_signs.setdefault(anomaly.suspicion, {})
            signs.setdefault(number, "" if signs else f"{subject} {anomaly.words}")
        return anomaly.is_evidence

    def _read_number(self, row: Row, line: Line) -> None:
        row.receiver = self._receivers.read(line)

    def _read_text(self, row: Row, line: Line) -> None:
        self._split_cells.require_no_overflow(line)
        values = self._template.values(line)
        for anomaly in self._anomalies(line, values):
            if self._stops(anomaly, row.number, f"Row {row.number} goes, though"):
                row.suspicion = anomaly.suspicion
                raise InvalidMessage("text", anomaly.words)
        text = as_stored = self._join(values)
        if "'" in text:
            text = self._join(unguarded(values))
        row.text, row.cleaned = invisibles.clean(text) if self._cleans else (text, "")
        former = [as_stored] if as_stored == text else [invisibles.clean(as_stored)[0], as_stored]
        if not all(isinstance(line.cell(column), str) for column in values):
            shown = {column: self._first_release.show(line.cell(column)) for column in values}
            former.append(self._join(shown))
        if former != [row.text]:
            row.former_texts = tuple(each for each in dict.fromkeys(former) if each != row.text)

    def _anomalies(self, line: Line, values: Mapping[int, str]) -> Iterator[Anomaly]:
        yield from self._split_cells.find(line)
        for column, value in values.items():
            if not value.isdigit():
                yield from self._cell_anomalies(column, value)

    def _examine(self, column: int, value: str) -> list[Anomaly]:
        layout, garbled = self._layout, garbling.find(value, self._encoding)
        found = (*garbled, *placeholders.in_cell(value, column, layout))
        return [one._replace(words=f"column {layout.label(column)} {one.words}") for one in found]

    def _join(self, values: Mapping[int, str]) -> str:
        text = self._template.join(values)
        return plain_punctuation(text) if self._wording.plain_punctuation else text

    def _build(self, row: Row, receiver: str, text: str) -> None:
        message = with_text(self._blank, receiver, text)
        row.key = text_key(
            receiver, text
        )  # first: settings that refuse it now may once have sent it
        self.rules.require_allowed(message)
        row.message = self.rules.prepare(message)
        size = measure(text, extension=self._blank.gsm_extension, part_size=self._account.part_size)
        row.parts, row.forced_by = size.parts, size.forced_by


def _rules(name: str, settings: Settings) -> Rulebook:
    if not settings.knows(name):
        known = ", ".join(settings.partners) or "none"
        raise SettingsError(f"--partner: there is no partner {name!r}; the settings have {known}")
    return Rulebook(settings, name)


def _sender(typed: str | None, rules: Rulebook) -> str | None:
    """Check the sender once, on a trial message, so that it is not an error in every row."""
    try:
        trial = rules.with_defaults(Sms(_ANYONE, "x", sender=typed))
        rules.require_sender(trial)
    except InvalidMessage as error:
        raise SettingsError(f"--sender: {error.rule}") from None
    name, lent = (trial.sender or "").upper(), rules.settings.reply_range
    if lent and (name == numbers.AUTOMATIC_SENDER or lent.covers(name)):
        raise SettingsError("--sender: a list cannot use the partner's reply_numbers")
    return trial.sender


def text_key(receiver: str, text: str) -> str:
    """Return the key of a text to a person. White space makes no difference to it."""
    return digest(receiver, "".join(text.split()))


def _mark_repeats(rows: list[Row]) -> None:
    first_to: dict[str | None, Row] = {}
    first_with: dict[str, int] = {}  # of repeated receivers only, to save memory
    for row in rows:
        if row.message and (first := first_to.setdefault(row.receiver, row)) is not row:
            first_with.setdefault(first.key, first.number)
            same_text = first_with.setdefault(row.key, row.number)
            row.is_copy = same_text != row.number
            row.repeats = same_text if row.is_copy else first.number


def _conceal(rows: list[Row]) -> None:
    """Mask secret texts, and key each by its place among the person's, as keys are stored."""
    texts: dict[str | None, list[str]] = {}
    for row in rows:
        if row.message:
            theirs = texts.setdefault(row.receiver, [])
            theirs += [row.key] * (row.key not in theirs)
            row.key = digest(row.receiver or "", "secret", str(theirs.index(row.key)))
        row.former_texts = ()
        row.text = masked(row.message).summary if row.message else None
