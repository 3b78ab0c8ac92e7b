"""The form for a new list: what its fields mean, and the command's errors in its terms."""

import re
from dataclasses import replace
from datetime import datetime

from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import QueryParams

from pswsoap.bulk.checking import MessageOptions, Suspicion
from pswsoap.bulk.reading import Hidden, ReadOptions
from pswsoap.bulk.sending import samples
from pswsoap.bulk.sending.history import Choice
from pswsoap.bulk.sending.samples import Sample
from pswsoap.console.request import whole_number
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.model.text import escaped
from pswsoap.model.times import OSLO
from pswsoap.operations.context import Context
from pswsoap.operations.list_uploads import Approval, ListUpload
from pswsoap.operations.lists import storable

LONGEST_TEXT = 5000
_MOST_DAYS_AHEAD = 366
_SAMPLE = TypeAdapter(Sample)

_REWORDINGS = {
    r"include them with --include-hidden.*": "say what to do with them under “Hidden rows”",
    r"give --country-column .*": "choose it under “Countries”, and otherwise choose “No column”",
    r"give it with --text, like --text ": "write one under “Text”, like ",
    r"--plain-punctuation": "“Use plain quotes and dashes”",
    r"^--text": "the text",
    r"^--sender: ": "the sender ID cannot be used: ",
    r"^--partner: ": "",
    r"(with|give) --(?=sheet|encoding|separator|to-column|where)": r"\1 the field --",
    r"--to-column": "“Phone numbers”",
    r"--country-column": "“Countries”",
    r"--where": "“Only rows where”",
    r"--sheet": "“Sheet”",
    r"--encoding": "“Encoding”",
    r"--separator": "“Separator”",
    r"--text": "“Text”",
}


def reworded(words: str) -> str:
    """Put the names of the form's fields in place of the command's options."""
    for pattern, replacement in _REWORDINGS.items():
        words = re.sub(pattern, replacement, words)
    return words


def upload(form: QueryParams, data: bytes | None, now: float, *, approved: bool) -> ListUpload:
    if not data:
        raise UnreadableInput("choose a file that is not empty")
    options = message_options(form)
    # A list replaces an unfinished one of its name, so no name may be another partner's or a path.
    name = escaped(storable(_typed(form, "name") or "List", 100)).lstrip("/")
    return ListUpload(
        data,
        f"{name} ({options.partner})",
        read_options(form),
        options,
        [each for each in map(whole_number, form.getlist("replace_list")) if each is not None],
        _start(form, now),
        _approval(form) if approved else None,
    )


def read_options(form: QueryParams) -> ReadOptions:
    """Read the fields of the template macro `reading_fields`, but for the region."""
    return ReadOptions(
        encoding=_typed(form, "encoding"),
        separator=_typed(form, "separator"),
        sheet=_typed(form, "sheet"),
        to_column=_typed(form, "to_column"),
        hidden=Hidden.__members__.get(form.get("hidden", "")),
        country_column=_typed(form, "country_column"),
        where=tuple(filter(None, map(str.strip, form.get("where", "").splitlines()))),
    )


def with_region(context: Context, form: QueryParams) -> Context:
    """Return the context, with the form's region, or else its partner's, in its settings."""
    try:
        settings = context.settings.for_list(form.get("partner", ""), _typed(form, "region"))
    except InvalidMessage as error:
        raise UnreadableInput(error.rule) from None
    return replace(context, settings=settings)


def usual_region(context: Context) -> str:
    """Return what the field for the region starts with: nothing, if it depends on the partner."""
    first, *others = {each.region for each in context.settings.all_accounts.values()}
    return "" if others else first or ""


def message_options(form: QueryParams) -> MessageOptions:
    text = form.get("text", "").replace("\r\n", "\n")  # browsers post a line break as both
    if len(text) > LONGEST_TEXT:
        raise UnreadableInput(f"the text has more than {LONGEST_TEXT:,} characters")
    return MessageOptions(
        text=text if text.strip() else None,
        sender=_typed(form, "sender"),
        partner=form.get("partner", ""),
        plain_punctuation=bool(form.get("plain_punctuation")),
        ignores_opt_outs=bool(form.get("ignore_opt_outs")),
        as_written={each for each in Suspicion if each in form.getlist("as_written")},
    )


def sample(form: QueryParams) -> Sample:
    try:
        found = _SAMPLE.validate_json(form.get("sample", ""))
    except ValidationError:
        raise UnreadableInput("choose a file first") from None
    return Sample(found.headings[: samples.MOST_COLUMNS], found.rows[: samples.ROWS], found.to)


def _start(form: QueryParams, now: float) -> float | None:
    if not (typed := _typed(form, "start")):
        return None
    try:
        wall = datetime.strptime(typed, "%Y-%m-%dT%H:%M").replace(tzinfo=OSLO)
    except ValueError:
        raise UnreadableInput("the time to send is not a date with a time") from None
    if wall.utcoffset() != wall.replace(fold=1).utcoffset():
        raise UnreadableInput("the clocks change at the time to send; choose another")
    if not now < wall.timestamp() < now + _MOST_DAYS_AHEAD * 86_400:
        raise UnreadableInput("the time to send must be in the coming year; empty it to send now")
    return wall.timestamp()


def _approval(form: QueryParams) -> Approval:
    if not re.fullmatch(r"[0-9a-f]{32}", form.get("ticket", "")):
        raise UnreadableInput("check the list first")
    return Approval(
        key=form["ticket"],
        fingerprint=form.get("fingerprint", ""),
        skips_bad=bool(form.get("skip_bad")),
        replaces_namesakes=bool(form.get("replace")),
        choice=Choice.__members__.get(form.get("repeat", "")),
        latest_list=whole_number(form.get("latest_list", "")),
    )


def _typed(form: QueryParams, name: str) -> str | None:
    return form.get(name, "").strip() or None
