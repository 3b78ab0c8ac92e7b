"""What the command says about a list, as lines of plain text."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from pswsoap.bulk.checking import Mailing, Row, Suspicion
from pswsoap.bulk.sending import results
from pswsoap.bulk.sending.history import Survey
from pswsoap.model import numbers
from pswsoap.model.text import is_gsm, plain_punctuation
from pswsoap.store.outbox.uploads import Upload
from pswsoap.store.statuses import Status

_PREVIEWED = 5
_LISTED = 10
_FAILURES = (Status.REJECTED, Status.UNKNOWN, Status.FAILED, Status.EXPIRED)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def cost(rows: Sequence[Row]) -> str:
    parts = sum(row.parts or 0 for row in rows)
    return f"{count(len(rows), 'message')} in {count(parts, 'part')}"


def overview(mailing: Mailing) -> Iterator[str]:
    yield f"Read as {mailing.description}."
    going = mailing.going
    for row in going[:_PREVIEWED]:
        yield f"  row {row.number}  {row.receiver}  {row.text}"
    yield from _rest(len(going) - _PREVIEWED)
    yield f"{cost(going)}."
    yield from remarks(mailing)
    yield from _left_out([row for row in mailing.sendable if row.opted_out])
    if mailing.bad:
        yield f"{count(len(mailing.bad), 'bad row')}:"
        yield from (f"  row {row.number}: {row.error}" for row in mailing.bad)
        yield from map(overruling, sorted({row.suspicion for row in mailing.bad if row.suspicion}))


def remarks(mailing: Mailing) -> Iterator[str]:
    """What is worth knowing about the rows that go, and stops none of them."""
    going = mailing.going
    yield from _receivers(going)
    yield from _cleaned(going)
    yield from _unicode(going)
    yield from _repeats([row for row in mailing.rows if row.repeats])


def overruling(suspicion: Suspicion) -> str:
    return f"If the {suspicion} are meant as they are, give --as-written {suspicion}."


def _receivers(rows: Sequence[Row]) -> Iterator[str]:
    people = [(row.number, row.receiver) for row in rows if row.receiver]
    if people:
        yield f"By country: {_shares((n, numbers.destination(to) or 'other') for n, to in people)}."
        yield f"By kind of number: {_shares((n, numbers.kind(to)) for n, to in people)}."


def _shares(named_rows: Iterable[tuple[int, str]]) -> str:
    """How many rows have each name, and where to find those that differ from most."""
    rows: dict[str, list[int]] = {}
    for number, name in named_rows:
        rows.setdefault(name, []).append(number)
    (usual, most), *others = sorted(rows.items(), key=lambda each: -len(each[1]))
    rest = (f"{len(theirs):,} {name} (from row {theirs[0]})" for name, theirs in others)
    return ", ".join([f"{len(most):,} {usual}", *rest])


def _cleaned(rows: Sequence[Row]) -> Iterator[str]:
    if cleaned := {row.number: row.cleaned for row in rows if row.cleaned}:
        yield f"Invisible characters are dropped or made plain in {count(len(cleaned), 'message')}:"
        yield from _characters(cleaned, shown=False)


def _characters(by_row: dict[int, str], *, shown: bool) -> Iterator[str]:
    counts = Counter("".join(by_row.values()))
    first = {each: number for number, theirs in reversed(by_row.items()) for each in theirs}
    for character, times in counts.most_common(2 * _LISTED):
        name = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
        sample = f"{character}  " if shown else ""
        yield f"  {sample}{name}, in {count(times, 'row')} from row {first[character]}"
    yield from _rest(len(counts) - 2 * _LISTED)


def _unicode(rows: Sequence[Row]) -> Iterator[str]:
    forced = [row for row in rows if row.forced_by]
    if not forced:
        return
    yield f"Unicode (70 characters a part, not 160) is forced on {cost(forced)} by:"
    yield from _characters({row.number: row.forced_by for row in forced}, shown=True)
    if saved := sum(is_gsm(plain_punctuation(row.forced_by)) for row in forced):
        yield f"--plain-punctuation would keep {count(saved, 'message')} out of Unicode."


def _left_out(rows: Sequence[Row]) -> Iterator[str]:
    if rows:
        yield f"{count(len(rows), 'row')} left out, since the receiver has opted out:"
    yield from (f"  row {row.number}  {row.receiver}" for row in rows[:_LISTED])
    yield from _rest(len(rows) - _LISTED)


def ignoring(people: int) -> str:
    return f"--ignore-opt-outs: this also goes to {count(people, 'receiver')} who opted out."


def _repeats(rows: Sequence[Row]) -> Iterator[str]:
    if rows:
        yield f"{count(len(rows), 'repeated recipient')}:"
    for row in rows[:_LISTED]:
        fate = "the same text, which goes once" if row.is_copy else "another text; both go"
        yield f"  row {row.number}: {row.receiver} is in row {row.repeats} too, with {fate}"
    yield from _rest(len(rows) - _LISTED)


def _rest(more: int) -> Iterator[str]:
    if more > 0:
        yield f"  and {more:,} more"


def precedents(survey: Survey) -> Iterator[str]:
    earlier = sum(each.list_id != survey.run.id for each in survey.held.values())
    if survey.run.id:
        left = len(survey.fresh) + sum(each.is_pending for each in survey.held.values())
        yield f"Resuming the list begun {_when(survey.run.created_at)}: {left:,} left."
    elif earlier:
        yield f"An earlier list has {earlier:,} of these messages, so they are not sent again."
    for run in survey.replaced:
        yield f"This replaces the file's unfinished list, begun {_when(run.created_at)}."
    for name, queued in survey.strangers.items():
        yield f"{name} has {count(queued, 'message')} queued, which may go out along with these."


def spent(survey: Survey) -> str:
    times = [each.created_at for each in survey.held.values()] or [survey.run.created_at]
    return f"this list was already sent {_when(min(times))}; --again sends it once more"


def in_the_console(upload: Upload) -> str:
    return (
        f"this is list {upload.list_id} in the console, which the service sends, starting "
        f"{_when(upload.start_at)}; it can be cancelled there"
    )


def doubt(survey: Survey) -> str | None:
    """The question that the user must answer with a flag, if there is one."""
    if rows := survey.reworded:
        cause = "got another text from an earlier version of this list"
    elif rows := survey.promised:
        cause = "will get this text from a list in the console"
    elif rows := survey.long_ago:
        cause = f"already got this text {_when(survey.held[rows[0].key].created_at)}"
    else:
        return None
    return (
        f"{count(len(rows), 'recipient')}, from row {rows[0].number}, {cause}; "
        "--only-new leaves them out, and --again texts them too"
    )


def failures(fates: Iterable[results.Fate]) -> Iterator[str]:
    failed = [fate for fate in fates if fate.status in _FAILURES]
    for row, status, _, detail in failed[:_LISTED]:
        yield f"  row {row.number}  {row.receiver}  {status}{f': {detail}' if detail else ''}"
    yield from _rest(len(failed) - _LISTED)


def tally(counts: Counter[str]) -> str:
    names = {results.WAITING: "not yet queued"}
    return ", ".join(f"{n:,} {names.get(name, name)}" for name, n in counts.most_common()) + "."


def _when(seconds: float) -> str:
    return f"on {datetime.fromtimestamp(seconds, UTC).astimezone():%Y-%m-%d at %H:%M %Z}"
