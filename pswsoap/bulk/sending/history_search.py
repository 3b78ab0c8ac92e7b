"""Searching the store for what other lists have sent to the people on this one."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing
from pswsoap.bulk.checking.rows import text_key
from pswsoap.bulk.sending.history import EDIT_SECONDS, Choice, Copy, History
from pswsoap.store.database.sql import digest
from pswsoap.store.outbox import lists, staging
from pswsoap.store.outbox.lists import StoredList
from pswsoap.store.statuses import Status


def look_up(
    connection: Connection,
    mailing: Mailing,
    name: str,
    now: float,
    choice: Choice | None = None,
    replaces: Collection[int] = (),
) -> History:
    """Find out who has been texted before. `replaces` adds to the unfinished lists of the name."""
    history = History(mailing, name, now, {each.id: each for each in lists.find(connection)})
    if history.lists and mailing.sendable:
        _Search(connection, history).run(choice, replaces)
    return history


def texted_meanwhile(connection: Connection, history: History) -> set[int]:
    """Return the rows whose person a replaced list has sent another text since the look-up.

    Call it once those lists are cancelled.
    """
    rows, known = history.mailing.sendable, positions_by_key(history.mailing)
    people = {
        receiver
        for each in history.replaced
        for key, receiver, *_ in lists.recipients(connection, each.id)
        if key not in known
    }
    found = {n for n, row in enumerate(rows) if row.receiver in people}
    return found.difference(history.same, history.changed)


def positions_by_key(mailing: Mailing) -> dict[str, int]:
    """Map every key that a row may be stored under to its position.

    Two rows may once have had one key. Only the first was then sent.
    """
    positions: dict[str, int] = {}
    for keys in _spellings(mailing):
        for n, key in enumerate(keys):
            positions.setdefault(key, n)
    return positions


def _spellings(mailing: Mailing) -> Iterator[list[str]]:
    """Yield the rows' keys as they are today, and as each earlier release made them.

    Those took a digest of the exact text, and wrote some cells in other ways.
    """
    rows = mailing.sendable
    yield [row.key for row in rows]
    if mailing.rules.settings.hides_text:
        return

    def keys(key: Callable[[str, str], str], texts: Sequence[str]) -> list[str]:
        return [key(row.receiver or "", text) for row, text in zip(rows, texts, strict=True)]

    texts = [row.text or "" for row in rows]
    yield keys(digest, texts)
    if (stripped := [text.strip() for text in texts]) != texts:
        yield keys(digest, stripped)
    for n in range(max(len(row.former_texts) for row in rows)):
        former = [(row.former_texts[: n + 1] or [row.text or ""])[-1] for row in rows]
        yield from (keys(digest, former), keys(text_key, former))


class _Search:
    """Fills in a `History`."""

    def __init__(self, connection: Connection, history: History) -> None:
        self._connection = connection
        self._history = history
        self._rows = history.mailing.sendable
        self._positions = positions_by_key(history.mailing)
        self._unfinished = {each.list_id: each for each in staging.unfinished(connection)}
        self._owed: dict[int, int] = {}
        """For a row that a list still owes: that list's `since_id`."""

    def run(self, choice: Choice | None, replaces: Collection[int]) -> None:
        self._find_twin(choice)
        self._find_superseded(replaces)
        self._find_same()
        self._find_other_texts()
        self._count_queued()

    def _find_twin(self, choice: Choice | None) -> None:
        history, connection, mailing = self._history, self._connection, self._history.mailing
        sender = self._rows[0].message and self._rows[0].message.sender
        alike = [each for each in history.lists.values() if each.total == len(self._rows)]
        spellings = _spellings(mailing) if alike else ()
        prints = {digest(mailing.partner, sender or "", *keys) for keys in spellings}
        if not (twin := next((each for each in alike if each.fingerprint in prints), None)):
            return
        history.twin, history.twin_staging = twin, staging.find(connection, list_id=twin.id)
        if history.twin_staging:
            spared = staging.spared_keys(connection, history.twin_staging)
            history.spared_before = self._among(spared)
        # A list cannot go back to a row, so trying the refused ones again takes a new list.
        retries = choice in (Choice.ONLY_NEW, Choice.CHANGED)
        if twin.ended or (retries and lists.with_status(connection, [twin.id], *lists.REFUSED)):
            return
        history.resumed, everyone = twin, range(len(self._rows))
        if history.twin_staging:
            left: Iterable[int] = self._among(key for key, _ in self._waiting(twin))
        else:
            left = everyone[twin.enqueued :]
        self._owed = dict.fromkeys(left, twin.since_id)
        history.passed = set(everyone).difference(self._owed)

    def _find_superseded(self, replaces: Collection[int]) -> None:
        history, twin = self._history, self._history.twin
        if history.is_left_to_service:  # then nothing begins
            return
        ids = {each.id for each in lists.unfinished_versions(self._connection, history.name)}
        ids.update(replaces, [twin.id] if twin and not twin.ended else [])
        history.superseded = [
            each
            for each in history.lists.values()
            if each.id in ids and each != history.resumed and each.ended != lists.FINISHED
        ]
        for each in history.replaced:
            waiting = self._among(key for key, _ in self._waiting(each))
            self._owed |= dict.fromkeys(waiting, each.since_id)

    def _find_same(self) -> None:
        history, latest = self._history, dict[int, Copy]()
        for n, copy in self._copies():
            if n not in latest or latest[n].list_id < copy.list_id:
                latest[n] = copy
        for n, copy in sorted(latest.items()):
            if copy.list_id < self._owed.get(n, 0):
                history.repeats_below = max(history.repeats_below, copy.list_id + 1)
            elif n not in history.passed or copy.at:
                history.same[n] = copy

    def _copies(self) -> Iterator[tuple[int, Copy]]:
        """Yield each copy of a row's text, with the row's position. Note the rows that are owed."""
        history, untraced = self._history, set(range(len(self._rows)))
        for message in lists.messages_by_key(self._connection, list(self._positions)):
            n, theirs = self._positions[message.list_key], history.lists[message.list_id]
            untraced.discard(n)
            if theirs == history.resumed and message.list_key != self._rows[n].key:
                history.stored_keys[n] = message.list_key
            is_withdrawn = message.status == Status.QUEUED and theirs in history.superseded
            if message.counts and not is_withdrawn:
                pending = message if message.status in lists.PENDING else None
                yield n, Copy(theirs.id, message.created_at, pending)
            elif is_withdrawn or message.status in lists.REFUSED:
                self._owed[n] = max(self._owed.get(n, 0), theirs.since_id)
        for each in self._others_in_progress():
            for n in self._among(key for key, _ in self._due(each)):
                yield n, Copy(each.id, None)
        # Erasing a person or an old message must not make a finished list send it anew.
        if history.twin and history.is_finished:
            for n in untraced - history.spared_before:
                yield n, Copy(history.twin.id, history.twin.created_at)

    def _find_other_texts(self) -> None:
        history, versions = self._history, self._versions()
        changed: dict[str | None, int] = {}
        other: dict[str | None, int] = {}
        for list_id, receiver in self._other_texts(versions):
            (changed if list_id in versions else other)[receiver] = list_id
        if history.resumed and history.twin_staging:  # the choice was made when it began
            changed.clear()
        for n, row in enumerate(self._rows):
            if n not in history.same and n not in history.passed:
                if row.receiver in changed:
                    history.changed[n] = changed[row.receiver]
                elif row.receiver in other:
                    history.other[n] = other[row.receiver]

    def _other_texts(self, versions: set[int]) -> Iterator[tuple[int, str]]:
        """Yield the list and the receiver of each other text to these people. Count what is due."""
        history, lately = self._history, self._history.now - EDIT_SECONDS
        people = {row.receiver for row in self._rows}
        recent = staging.closed_since(self._connection, lately)
        for each in reversed(history.lists.values()):
            is_version, is_superseded = each.id in versions, each in history.superseded
            is_recent = not each.ended or each.created_at > lately or each.id in recent
            if each == history.resumed or not (is_recent or is_version):
                continue
            for key, receiver, at, is_due in self._texts(each):
                if receiver in people:
                    if is_due and not each.ended:
                        history.overlapping[each.id] += 1
                    stands = not is_superseded if is_due else is_version or at > lately
                    if stands and key not in self._positions:
                        yield each.id, receiver

    def _count_queued(self) -> None:
        partner = self._history.mailing.partner
        for each in self._others_in_progress():
            if pending := lists.backlog(self._connection, each.id, partner).pending:
                self._history.queued[each.id] = pending

    def _versions(self) -> set[int]:
        """Return the ids of this list's earlier versions."""
        history = self._history
        ids = {copy.list_id for copy in history.same.values()}
        ids.update(each.id for each in (*history.superseded, history.twin) if each)
        for each in history.lists.values():  # also those that one of these once replaced
            if each.name == history.name:
                if each.ended == lists.FINISHED and each.id not in ids:
                    break
                ids.add(each.id)
        return ids

    def _texts(self, stored: StoredList) -> Iterator[tuple[str, str, float, bool]]:
        """Yield the key, the receiver and the time of a list's texts, and whether each is due."""
        for key, receiver, status, at in lists.recipients(self._connection, stored.id):
            yield key, receiver, at, status == Status.QUEUED
        for key, receiver in self._due(stored):
            yield key, receiver, self._history.now, True

    def _others_in_progress(self) -> list[StoredList]:
        history = self._history
        own = (history.resumed, *history.superseded)
        return [each for each in history.lists.values() if not each.ended and each not in own]

    def _due(self, stored: StoredList) -> Sequence[tuple[str, str]]:
        """Return the waiting rows that will be sent with no further command."""
        staged = self._unfinished.get(stored.id)
        return self._waiting(stored) if staged and not staged.by_command else ()

    def _waiting(self, stored: StoredList) -> Sequence[tuple[str, str]]:
        staged = self._unfinished.get(stored.id)
        return staging.waiting_rows(self._connection, staged, stored) if staged else ()

    def _among(self, keys: Iterable[str]) -> set[int]:
        """Return the positions of the rows that have these keys."""
        return {self._positions[key] for key in keys if key in self._positions}
