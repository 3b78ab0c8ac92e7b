"""The form for a new list: what its fields mean, and the command's errors in its terms."""

import re
from datetime import datetime

from pydantic import TypeAdapter, ValidationError
from starlette.exceptions import HTTPException

from pswsoap.bulk.checking import Suspicion, Wording
from pswsoap.bulk.reading.source import Hidden, Reading
from pswsoap.bulk.sending.history import Repeat
from pswsoap.bulk.uploading import samples
from pswsoap.bulk.uploading.orders import Approval, Order, Sample
from pswsoap.console.visit import Visit
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.model import numbers
from pswsoap.model.text import escaped
from pswsoap.model.times import OSLO
from pswsoap.settings import Settings
from pswsoap.store.database.sql import storable

MOST_IN_TEXT = 5000
_MOST_DAYS_AHEAD = 366
_SAMPLE = TypeAdapter(Sample)

_REWORDINGS = {
    r"take them too with --include-hidden.*": "say what to do with them under “Hidden rows”",
    r"give --country-column .*": "choose it under “Countries”, and otherwise choose “No column”",
    r"give it with --text, like --text ": "write one under “Text”, like ",
    r"--plain-punctuation": "“Use plain quotes and dashes”",
    r"^--text": "the text",
    r"^--sender: ": "the sender cannot be used: ",
    r"^--partner: ": "",
    r"(with|give) --(?=sheet|encoding|separator|to-column)": r"\1 the field --",
    r"--to-column": "“Phone numbers”",
    r"--country-column": "“Countries”",
    r"--sheet": "“Sheet”",
    r"--encoding": "“Encoding”",
    r"--separator": "“Separator”",
    r"--text": "“Text”",
}


def reworded(words: str) -> str:
    """Where the command names an option, name the form's field."""
    for pattern, replacement in _REWORDINGS.items():
        words = re.sub(pattern, replacement, words)
    return words


def order(visit: Visit, *, approved: bool) -> Order:
    if not (data := visit.uploads.get("file")):
        raise UnreadableInput("choose a file that is not empty")
    chosen = wording(visit)
    # A list replaces an unfinished one of its name, so no name may be another partner's or a path.
    name = escaped(storable(_typed(visit, "name") or "List", 100)).lstrip("/")
    return Order(
        data,
        f"{name} ({chosen.partner})",
        _reading(visit),
        chosen,
        settings(visit),
        _start(visit),
        _approval(visit) if approved else None,
    )


def wording(visit: Visit) -> Wording:
    form = visit.form
    text = form.get("text", "").replace("\r\n", "\n")  # browsers post a line break as both
    if len(text) > MOST_IN_TEXT:
        raise UnreadableInput(f"the text has more than {MOST_IN_TEXT:,} characters")
    if form.get("ignore_opt_outs") and visit.user.is_limited:
        raise HTTPException(403, "Only someone who sees all partners can text those who opted out.")
    return Wording(
        text if text.strip() else None,
        _typed(visit, "sender"),
        form.get("partner", ""),
        bool(form.get("plain_punctuation")),
        bool(form.get("ignore_opt_outs")),
        {each for each in Suspicion if each in form.getlist("as_written")},
    )


def settings(visit: Visit) -> Settings:
    whole, region = visit.backend.settings, _typed(visit, "region")
    try:
        chosen = {"region": numbers.check_region(region)} if region else {}
    except InvalidMessage as error:
        raise UnreadableInput(error.rule) from None
    return whole.model_copy(update={"gateway": whole.gateway.model_copy(update=chosen)})


def sample(visit: Visit) -> Sample:
    try:
        found = _SAMPLE.validate_json(visit.form.get("sample", ""))
    except ValidationError:
        raise UnreadableInput("choose a file first") from None
    return Sample(found.headings[: samples.MOST_COLUMNS], found.rows[: samples.ROWS], found.to)


def _reading(visit: Visit) -> Reading:
    return Reading(
        encoding=_typed(visit, "encoding"),
        separator=_typed(visit, "separator"),
        sheet=_typed(visit, "sheet"),
        to_column=_typed(visit, "to_column"),
        hidden=Hidden.__members__.get(visit.form.get("hidden", "")),
        country_column=_typed(visit, "country_column"),
    )


def _start(visit: Visit) -> float | None:
    if not (typed := _typed(visit, "start")):
        return None
    try:
        wall = datetime.strptime(typed, "%Y-%m-%dT%H:%M").replace(tzinfo=OSLO)
    except ValueError:
        raise UnreadableInput("the time to send is not a date with a time") from None
    if wall.utcoffset() != wall.replace(fold=1).utcoffset():
        raise UnreadableInput("the clocks change at the time to send; choose another")
    if not visit.now < wall.timestamp() < visit.now + _MOST_DAYS_AHEAD * 86_400:
        raise UnreadableInput("the time to send must be in the coming year; empty it to send now")
    return wall.timestamp()


def _approval(visit: Visit) -> Approval:
    form = visit.form
    if not re.fullmatch(r"[0-9a-f]{32}", form.get("ticket", "")):
        raise UnreadableInput("check the list first")
    return Approval(
        form["ticket"],
        form.get("fingerprint", ""),
        visit.actor,
        bool(form.get("skip_bad")),
        bool(form.get("replace")),
        Repeat.__members__.get(form.get("repeat", "")),
    )


def _typed(visit: Visit, name: str) -> str | None:
    return visit.form.get(name, "").strip() or None
