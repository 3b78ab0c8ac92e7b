"""From a table to messages. Every row is checked before any is sent."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from pswsoap.bulk.checking import delimiters, invisibles
from pswsoap.bulk.checking.placeholders import Lookalikes
from pswsoap.bulk.checking.receivers import Receivers
from pswsoap.bulk.checking.suspicions import SuspectRow, Suspicion
from pswsoap.bulk.checking.template import Template
from pswsoap.bulk.reading import cells, first_release, header
from pswsoap.bulk.reading.layout import Layout, find_layout
from pswsoap.bulk.reading.table import Line, ReadOptions, Table
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.model import Message, Sms, numbers
from pswsoap.model.messages import with_text
from pswsoap.model.secrecy import masked
from pswsoap.model.text import measure, plain_punctuation
from pswsoap.rules import Rulebook
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store.database.sql import digest

_SAMPLE = 200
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
    number: int
    receiver: str | None = None
    text: str | None = None
    error: str | None = None
    message: Message | None = None
    key: str = ""
    """The same for the same text to the same person, in whatever list."""
    former_key: str = ""
    """Its key if it went uncleaned, or by an older version. Empty if that is the same."""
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

    @cached_property
    def sendable(self) -> list[Row]:
        return [row for row in self.rows if row.message and not row.is_copy]

    @property
    def going(self) -> list[Row]:
        return [row for row in self.sendable if not row.opted_out]

    @cached_property
    def entries(self) -> list[tuple[str, Message]]:
        return [(row.key, row.message) for row in self.sendable if row.message]

    @cached_property
    def keys(self) -> list[str]:
        return [row.key for row in self.sendable]

    @cached_property
    def fingerprint(self) -> str:
        """Of the messages and not the file, so saving it in another format changes nothing."""
        sender = self.entries[0][1].sender if self.entries else None
        return digest(self.partner, sender or "", *self.keys)

    def with_former_keys(self, keys: Collection[str]) -> Self:
        """The same messages, with some known by the keys that they were once sent under."""
        # Rows that differ only in their formats once shared a key, and only the first went.
        taken, rows = set(self.keys), []
        for row in self.rows:
            is_known = row.former_key in keys and row.former_key not in taken and not row.is_copy
            rows.append(replace(row, key=row.former_key) if is_known else row)
            taken.add(rows[-1].key)
        return replace(self, rows=rows)


def check(
    table: Table, reading: ReadOptions, wording: MessageOptions, settings: Settings
) -> Mailing:
    found = find_layout(table, reading, settings.gateway.region)
    if Suspicion.QUOTES not in wording.as_written:
        delimiters.require_separate_rows(table, found)
    receivers = Receivers(found, settings.gateway.region, reading.country_column)
    checker = _Checker(table, found, receivers, wording, settings)
    rows = [Row(number, error=flaw) for number, flaw in found.flaws.items()]
    rows += map(checker.row, found.rows)
    rows.sort(key=lambda row: row.number)
    if not reading.to_column:
        require_mobiles([row.receiver for row in rows if row.receiver], found)
    _mark_repeats(rows)
    if checker.rules.settings.hides_text:
        _conceal(rows)
    headed = f"header in row {found.header.number}" if found.header else "no header"
    description = f"{found.description}, {headed}, {receivers.description}"
    return Mailing(
        rows, wording.partner, description, table.separator, checker.rules, found.remarks
    )


def require_mobiles(receivers: list[str], found: Layout) -> None:
    """Dates of birth and customer numbers have as many digits as a phone number."""
    name = found.names[found.to]
    sample = receivers[:_SAMPLE] if name and not header.NUMBER.fullmatch(name) else []
    if 2 * sum(map(numbers.is_mobile, sample)) < len(sample):
        raise UnreadableInput(
            f"only column {found.label(found.to)} could hold phone numbers, and they do not look "
            "like mobile ones; if they are, name it with --to-column"
        )


class _Checker:
    def __init__(
        self,
        table: Table,
        found: Layout,
        receivers: Receivers,
        wording: MessageOptions,
        settings: Settings,
    ) -> None:
        self._receivers, self._wording, self._gateway = receivers, wording, settings.gateway
        self._template = Template.parse(
            wording.text, found, cells.CellFormatter.of(self._gateway.region)
        )
        self._former_style = first_release.of(self._gateway.region, is_xls=table.is_xls)
        self._lookalikes = Lookalikes(self._template, wording.as_written)
        self._cuts = delimiters.Cuts(table, found, self._template.columns)
        self.rules = _rules(wording.partner, settings)
        sender, extension = _sender(wording.sender, self.rules), self._gateway.gsm_extension
        self._blank = Sms(_ANYONE, "x", sender=sender, gsm_extension=extension)
        self._checks_spills = Suspicion.SEPARATORS not in wording.as_written
        self._cleans = Suspicion.INVISIBLES not in wording.as_written

    def row(self, line: Line) -> Row:
        """Number and text are tried apart, so that one look shows all that is wrong."""
        row, errors = Row(line.number), []
        for step in (self._read_number, self._read_text):
            try:
                step(row, line)
            except InvalidMessage as error:
                errors.append(error.rule)
                row.suspicion = error.suspicion if isinstance(error, SuspectRow) else None
        if row.receiver and row.text:
            try:
                self._build(row, row.receiver, row.text)
            except InvalidMessage as error:
                errors.append(str(error))
        row.error = "; ".join(errors) or None
        return row

    def _read_number(self, row: Row, line: Line) -> None:
        row.receiver = self._receivers.read(line)

    def _read_text(self, row: Row, line: Line) -> None:
        self._cuts.require_no_overflow(line)
        if self._checks_spills:
            self._cuts.require_no_spill(line)
        values = self._template.values(line)
        self._lookalikes.require_none(values)
        row.text = text = self._tidy(self._template.join(values))
        if self._cleans:
            row.text, row.cleaned = invisibles.clean(text)
        if self._template.has_values(line):
            text = self._tidy(self._template.fill_in(self._former_style, line))
        if text != row.text:
            row.former_texts = (text,)
            row.former_key = digest(row.receiver or "", text)  # SHIM

    def _tidy(self, text: str) -> str:
        return plain_punctuation(text) if self._wording.plain_punctuation else text

    def _build(self, row: Row, receiver: str, text: str) -> None:
        message = with_text(self._blank, receiver, text)
        self.rules.require_allowed(message)
        row.message = self.rules.prepare(message)
        size = measure(text, extension=self._blank.gsm_extension, part_size=self._gateway.part_size)
        row.key, row.parts, row.forced_by = text_key(receiver, text), size.parts, size.forced_by


def _rules(name: str, settings: Settings) -> Rulebook:
    if not settings.knows(name):
        known = ", ".join(settings.partners) or "none"
        raise SettingsError(f"--partner: there is no partner {name!r}; the settings have {known}")
    return Rulebook(settings, name)


def _sender(typed: str | None, rules: Rulebook) -> str | None:
    """Tried on a message of its own: a bad sender is one mistake, not one in each row."""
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
    first_to: dict[str | None, int] = {}
    first_with: dict[str, int] = {}
    for row in rows:
        if row.message:
            same_text = first_with.setdefault(row.key, row.number)
            same_receiver = first_to.setdefault(row.receiver, row.number)
            row.is_copy = same_text != row.number
            earlier = same_text if row.is_copy else same_receiver
            row.repeats = earlier if earlier != row.number else None


def _conceal(rows: list[Row]) -> None:
    """A key is stored, so it must not be a digest of a secret text. It counts the texts instead."""
    texts: dict[str | None, list[str]] = {}
    for row in rows:
        if row.message:
            theirs = texts.setdefault(row.receiver, [])
            theirs += [row.key] * (row.key not in theirs)
            row.key = digest(row.receiver or "", "secret", str(theirs.index(row.key)))
        row.former_key, row.former_texts = "", ()
        row.text = masked(row.message).summary if row.message else None
