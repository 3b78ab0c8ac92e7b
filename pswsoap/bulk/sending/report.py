"""What is said about a list, as lines of plain text. They name the command's options."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from pswsoap.bulk.checking import Mailing, Row, Suspicion
from pswsoap.bulk.sending import results
from pswsoap.bulk.sending.history import Choice, History
from pswsoap.formatting import counted
from pswsoap.model import numbers
from pswsoap.model.text import is_gsm, plain_punctuation
from pswsoap.store.outbox.lists import StoredList
from pswsoap.store.outbox.staging import Staging

Progress = Callable[[int, str | None], None]
"""Is told how many rows are done, and what holds up the rest."""

_PREVIEWED = 5
_LISTED = 10
_STRANGER = "another partner's list"
_FLAGS = {Choice.ONLY_NEW: "--only-new", Choice.CHANGED: "--changed", Choice.AGAIN: "--again"}


def cost(rows: Sequence[Row]) -> str:
    parts = sum(row.parts or 0 for row in rows)
    return f"{counted(len(rows), 'message')} in {counted(parts, 'segment')}"


def overview(mailing: Mailing) -> Iterator[str]:
    """Say how the file was read, what it would send, and which rows are bad."""
    yield f"Read as {mailing.description}."
    going = mailing.going
    for row in going[:_PREVIEWED]:
        yield f"  row {row.number}  {row.receiver}  {row.text}"
    yield from _rest(len(going) - _PREVIEWED)
    yield f"{cost(going)}."
    yield from remarks(mailing)
    yield from _left_out([row for row in mailing.sendable if row.opted_out])
    if mailing.bad:
        yield f"{counted(len(mailing.bad), 'bad row')}:"
        yield from (f"  row {row.number}: {row.error}" for row in mailing.bad)
        yield from map(
            override_advice, sorted({row.suspicion for row in mailing.bad if row.suspicion})
        )


def remarks(mailing: Mailing) -> Iterator[str]:
    """Say what is worth knowing about the rows that go, and stops none of them."""
    going = mailing.going
    yield from mailing.remarks
    yield from _receivers(going)
    yield from _cleaned(going)
    yield from _unicode(going)
    yield from _repeats([row for row in mailing.rows if row.repeats])


def override_advice(suspicion: Suspicion) -> str:
    return f"If the {suspicion} are meant as they are, give --as-written {suspicion}."


def _receivers(rows: Sequence[Row]) -> Iterator[str]:
    people = [(row.number, row.receiver) for row in rows if row.receiver]
    if people:
        yield f"By country: {_shares((n, numbers.destination(to) or 'other') for n, to in people)}."
        yield f"By kind of number: {_shares((n, numbers.kind(to)) for n, to in people)}."


def _shares(named_rows: Iterable[tuple[int, str]]) -> str:
    """Count the rows by name, and say where each of the rarer names first occurs."""
    rows: dict[str, list[int]] = {}
    for number, name in named_rows:
        rows.setdefault(name, []).append(number)
    (usual, most), *others = sorted(rows.items(), key=lambda each: -len(each[1]))
    rest = (f"{len(theirs):,} {name} (from row {theirs[0]})" for name, theirs in others)
    return ", ".join([f"{len(most):,} {usual}", *rest])


def _cleaned(rows: Sequence[Row]) -> Iterator[str]:
    if cleaned := {row.number: row.cleaned for row in rows if row.cleaned}:
        many = counted(len(cleaned), "message")
        yield f"Invisible characters are dropped or made plain in {many}:"
        yield from _characters(cleaned, shown=False)


def _characters(by_row: dict[int, str], *, shown: bool) -> Iterator[str]:
    counts = Counter("".join(by_row.values()))
    first = {each: number for number, theirs in reversed(by_row.items()) for each in theirs}
    for character, times in counts.most_common(2 * _LISTED):
        name = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
        sample = f"{character}  " if shown else ""
        yield f"  {sample}{name}, in {counted(times, 'row')} from row {first[character]}"
    yield from _rest(len(counts) - 2 * _LISTED)


def _unicode(rows: Sequence[Row]) -> Iterator[str]:
    forced = [row for row in rows if row.forced_by]
    if not forced:
        return
    yield f"UCS-2 (70 characters a segment, not 160) is forced on {cost(forced)} by:"
    yield from _characters({row.number: row.forced_by for row in forced}, shown=True)
    if saved := sum(is_gsm(plain_punctuation(row.forced_by)) for row in forced):
        yield f"--plain-punctuation would keep {counted(saved, 'message')} in GSM-7."


def _left_out(rows: Sequence[Row]) -> Iterator[str]:
    if rows:
        yield f"{counted(len(rows), 'row')} left out, since the recipient has opted out:"
    yield from (f"  row {row.number}  {row.receiver}" for row in rows[:_LISTED])
    yield from _rest(len(rows) - _LISTED)


def ignoring(people: int) -> str:
    return f"--ignore-opt-outs: this also goes to {counted(people, 'recipient')} who opted out."


def _repeats(rows: Sequence[Row]) -> Iterator[str]:
    if rows:
        yield f"{counted(len(rows), 'repeated recipient')}:"
    for row in rows[:_LISTED]:
        fate = "the same text, which goes once" if row.is_copy else "another text; both go"
        yield f"  row {row.number}: {row.receiver} is in row {row.repeats} too, with {fate}"
    yield from _rest(len(rows) - _LISTED)


def _rest(more: int) -> Iterator[str]:
    if more > 0:
        yield f"  and {more:,} more"


def already_texted(history: History, names: Mapping[int, str]) -> Iterator[str]:
    """Say how many have had what before, and from which lists. `names` are those to be named."""

    def sources(ids: Iterable[int]) -> str:
        known = [f"list {n}, {names[n]}" if n in names else _STRANGER for n in sorted(set(ids))]
        return "; ".join([*dict.fromkeys(known)][-_LISTED:])

    same, changed = history.same, history.changed
    other = {n: list_id for n, list_id in history.other.items() if list_id in names}
    if not (other or (history.has_choices and (same or changed))):
        return
    if same:
        text = "a redacted text, perhaps this one," if history.is_secret else "the same text"
        theirs = sources(each.list_id for each in same.values())
        yield (
            f"Another list has sent, or is about to send, {text} to "
            f"{counted(len(same), 'recipient')} ({theirs})."
        )
    if changed:
        yield (
            f"{counted(len(changed), 'recipient')} got another text from an earlier version of "
            f"this list, or will ({sources(changed.values())})."
        )
    if other:
        yield (
            f"{counted(len(other), 'recipient')} got another text lately, or will, and "
            f"can be sent this one too ({sources(other.values())})."
        )
    rest = len(history.mailing.sendable) - len(same) - len(changed) - len(other)
    yield f"{counted(rest, 'recipient')} got nothing lately."


def choices(history: History) -> Iterator[str]:
    """Say how many messages each of the command's options would send, if they differ."""
    if history.has_choices:
        sizes = (f"{_FLAGS[each]} sends {size:,}" for each, size in history.sizes().items())
        yield f"{', '.join(sizes)}."


def plan(history: History, choice: Choice | None) -> Iterator[str]:
    """Say what this list goes on from, now that it is about to be sent."""
    if resumed := history.resumed:
        left = len(history.left(choice))
        yield f"Resuming the list begun {_when(resumed.created_at)}: {left:,} left."
    elif history.same and choice is not Choice.AGAIN:
        many = f"{len(history.same):,}"
        yield f"An earlier list has {many} of these messages, so they are not sent again."


def other_lists(history: History, choice: Choice | None) -> Iterator[str]:
    """Say which unfinished lists this one replaces, could replace, or goes out along with."""
    if history.is_spent(choice):
        return
    for each in history.replaced:
        which = "the file's unfinished list" if each.name == history.name else f"list {each.id}"
        yield f"This replaces {which}, begun {_when(each.created_at)}."
    for list_id, due in history.overlapping.items():
        if (each := history.lists[list_id]) not in history.replaced:
            yield (
                f"List {list_id}, {each.name}, has yet to send {counted(due, 'message')} to these "
                f"people; --replace {list_id} cancels the rest of it."
            )
    for list_id, queued in history.queued.items():
        name, many = history.lists[list_id].name, counted(queued, "message")
        yield f"{name} has {many} queued, which may go out along with these."


def replacing(replaced: Sequence[StoredList]) -> str | None:
    return f"it replaces list {', '.join(str(each.id) for each in replaced)}" if replaced else None


def spent(history: History) -> str:
    """Say why a list that has been sent is not sent again."""
    times = [each.at for each in history.same.values() if each.at]
    at = history.twin.created_at if history.twin and history.is_finished else min(times)
    return f"this list was already sent {_when(at)}; --again sends it once more"


def in_the_console(staged: Staging) -> str:
    return (
        f"this is list {staged.list_id} in the console, which the service sends, starting "
        f"{_when(staged.start_at)}; it can be cancelled there"
    )


def question(history: History) -> str | None:
    """Return what the user must settle with an option before the list can go, if anything."""
    advice = "--only-new leaves them out, and --again texts them too"
    if positions := list(history.changed):
        cause = "got another text from an earlier version of this list"
        advice = "--only-new leaves them out, --changed texts them too, and --again texts everyone"
    elif positions := history.promised:
        cause = "will get this text from a list in the console"
    elif positions := history.long_ago:
        cause = f"already got this text {_when(history.same[positions[0]].at or 0)}"
    else:
        return None
    first = history.mailing.sendable[positions[0]].number
    return f"{counted(len(positions), 'recipient')}, from row {first}, {cause}; {advice}"


def failures(rows: Iterable[results.RowResult]) -> Iterator[str]:
    failed = [each for each in rows if each.status in results.FAILURES]
    for row, status, _, detail in failed[:_LISTED]:
        yield f"  row {row.number}  {row.receiver}  {status}{f': {detail}' if detail else ''}"
    yield from _rest(len(failed) - _LISTED)


def totals(counts: Counter[str]) -> str:
    names = {results.WAITING: "not yet queued"}
    return ", ".join(f"{n:,} {names.get(name, name)}" for name, n in counts.most_common()) + "."


def _when(seconds: float) -> str:
    return f"on {datetime.fromtimestamp(seconds, UTC).astimezone():%Y-%m-%d at %H:%M %Z}"
