"""Who on a list has been texted before.

It is decided for each row, from what lists have sent that person, or are still due to send:

| The person has | And so |
|---|---|
| The same text | Is left out, unless `Choice.AGAIN` is made |
| Another text, from an earlier version of this list | The operator must choose |
| Another text lately, from any other list | Is texted, and the review mentions it |

An earlier version is a list that shares a message with this one, or an unfinished one of its name.
A copy that an operator has already chosen to repeat does not count, for as long as the repeat is
owed: it waits in the list that this one resumes or replaces, or it was refused.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.store.outbox import lists
from pswsoap.store.outbox.lists import ListMessage, StoredList
from pswsoap.store.outbox.staging import Staging

# Within this time a repeat is taken for an edit. After it, it may be the next day's reminder.
EDIT_SECONDS = 12 * 3600


class Choice(Enum):
    """Whom to text, when some have been texted before."""

    ONLY_NEW = auto()
    """Those who have had neither this text nor an earlier version of it."""
    CHANGED = auto()
    """Those whose text is new or changed."""
    AGAIN = auto()
    """Everyone."""


class Copy(NamedTuple):
    """A row's text, as another list has it."""

    list_id: int
    at: float | None
    """When it was queued. None while it waits to be."""
    pending: ListMessage | None = None
    """Its message, if that has yet to leave."""

    @property
    def is_due(self) -> bool:
        return bool(self.pending or not self.at)


@dataclass
class History:
    """What other lists mean for this one. Rows are given by their position in `sendable`."""

    mailing: Mailing
    name: str
    now: float
    lists: dict[int, StoredList] = field(default_factory=dict)
    """Every list in the store, the latest first."""
    twin: StoredList | None = None
    """The latest list of these very messages."""
    twin_staging: Staging | None = None
    resumed: StoredList | None = None
    """The twin, if it is unfinished and is to go on."""
    superseded: list[StoredList] = field(default_factory=list)
    """The lists whose queued messages are cancelled when this one begins."""
    same: dict[int, Copy] = field(default_factory=dict)
    changed: dict[int, int] = field(default_factory=dict)
    """The earlier version that has another text for the row's person."""
    other: dict[int, int] = field(default_factory=dict)
    """The unrelated list that has lately had another text for them, or is due to."""
    overlapping: Counter[int] = field(default_factory=Counter)
    """How many messages each unfinished list has yet to send to these people."""
    queued: dict[int, int] = field(default_factory=dict)
    """How many messages the partner's other lists have in the queue."""
    passed: set[int] = field(default_factory=set)
    """The rows that the resumed list has dealt with."""
    spared_before: set[int] = field(default_factory=set)
    """The rows that the twin left out, though they had not been sent."""
    stored_keys: dict[int, str] = field(default_factory=dict)
    """The keys that the resumed list has queued rows under, where today's differ."""
    repeats_below: int = 0
    """The copies that are owed again all lie in lists before this one."""

    @property
    def replaced(self) -> list[StoredList]:
        """The unfinished lists that end when this one begins."""
        return [each for each in self.superseded if not each.ended]

    @property
    def is_finished(self) -> bool:
        """Whether these very messages have been sent as a list before."""
        return bool(self.twin and self.twin.ended == lists.FINISHED)

    @property
    def is_left_to_service(self) -> bool:
        """Whether the service has these very messages, and is not done with them."""
        return bool(self.resumed and self.twin_staging and not self.twin_staging.by_command)

    @property
    def is_secret(self) -> bool:
        """Whether the texts are secret. Any text to the same person then counts as the same."""
        return self.mailing.rules.settings.hides_text

    @property
    def has_choices(self) -> bool:
        """Whether it matters which `Choice` is made."""
        before = self.promised if self.resumed else self.same or self.is_finished
        return bool(self.changed or before)

    @property
    def promised(self) -> list[int]:
        """The rows whose text waits in a list that the service has yet to feed."""
        return [n for n, copy in self.same.items() if copy.at is None]

    @property
    def long_ago(self) -> list[int]:
        """The rows whose text a finished list sent so long ago that this may be a new campaign."""
        return [
            n
            for n, (list_id, at, _) in self.same.items()
            if at and at < self.now - EDIT_SECONDS and not self.resumed
            if self.lists[list_id].ended == lists.FINISHED
        ]

    @property
    def unreached(self) -> set[int]:
        """The rows that may be left out, though their person has not been sent this text."""
        own = self.resumed.id if self.resumed else None
        due = (n for n, each in self.same.items() if each.is_due and each.list_id != own)
        return {*self.changed, *due, *(self.spared_before if own else ())}

    def going(self, choice: Choice | None) -> list[int]:
        """Return the rows that this choice would queue."""
        if choice is Choice.AGAIN:
            since_id = self.since_id(choice)
            left = {n for n, copy in self.same.items() if copy.at and copy.list_id >= since_id}
        elif self.is_finished and not choice:
            return []
        else:
            left = {*self.same, *(self.changed if choice is Choice.ONLY_NEW else ())}
        left |= self.passed
        return [n for n in range(len(self.mailing.sendable)) if n not in left]

    def left(self, choice: Choice | None) -> set[int]:
        """Return the rows that have yet to leave: those to queue, and those that are queued."""
        return {*self.going(choice), *(n for n, copy in self.same.items() if copy.pending)}

    def rows(self, positions: Iterable[int]) -> list[Row]:
        """Return the rows at these positions, but for those who have opted out."""
        return [row for n in positions if not (row := self.mailing.sendable[n]).opted_out]

    def sizes(self) -> dict[Choice, int]:
        """Return how many messages each choice would send. One that adds nothing is left out."""
        offered = (each for each in Choice if self.changed or each is not Choice.CHANGED)
        return {each: len(self.rows(self.going(each))) for each in offered}

    def is_spent(self, choice: Choice | None) -> bool:
        """Return whether everyone has been sent this, so that no list is to be begun."""
        if self.resumed or not self.lists or self.going(choice):
            return False
        is_due = any(copy.is_due for copy in self.same.values())
        return self.is_finished or not (self.changed or self.replaced or is_due)

    def since_id(self, choice: Choice | None) -> int:
        """Return the first list whose messages this one must not repeat."""
        if self.resumed:
            return self.resumed.since_id
        if choice is not Choice.AGAIN:
            return self.repeats_below
        # An edit of an unfinished list goes on with its round, and does not begin another.
        rounds = (each.since_id or each.id for each in self.replaced if each.name == self.name)
        return max(self.repeats_below, min(rounds, default=max(self.lists, default=0) + 1))

    def to_store(self, choice: Choice | None) -> StoredList:
        """Return the list to resume, or with id 0 the one to begin."""
        return self.resumed or StoredList(
            id=0,
            fingerprint=self.twin.fingerprint if self.twin else self.mailing.fingerprint,
            run=self.twin.run + 1 if self.twin else 1,
            name=self.name,
            total=len(self.mailing.sendable),
            enqueued=0,
            since_id=self.since_id(choice),
            ended=None,
            created_at=self.now,
        )
