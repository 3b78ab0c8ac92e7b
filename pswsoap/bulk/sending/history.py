"""What earlier lists mean for this one.

The same text never goes to the same person twice, unless `AGAIN` is asked for. That alone
resumes a list, also one whose file has been edited. Three cases remain that only the user can
judge, and `Survey` holds them up: the same text long ago, the same text in a list that has yet
to send it, and another text from an earlier version of this list.
"""

from dataclasses import dataclass
from enum import Enum, auto

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.store.outbox import lists, uploads
from pswsoap.store.outbox.lists import Held, Run
from pswsoap.store.statuses import Status

# Within this time a repeat is taken for an edit. After it, it may be the next day's reminder.
EDIT_SECONDS = 12 * 3600


class Repeat(Enum):
    """The user's answer about those who have been texted before."""

    AGAIN = auto()
    ONLY_NEW = auto()


@dataclass(frozen=True)
class Survey:
    run: Run
    """The one to resume, or with id 0 the one to begin."""
    held: dict[str, Held]
    """The messages that are in the outbox already, sent or not."""
    fresh: list[Row]
    """Those that are not."""
    long_ago: list[Row]
    """Sent before, by a list that was finished long ago."""
    reworded: list[Row]
    """Fresh, but to a person who got another text from an earlier version of the list."""
    promised: list[Row]
    """Fresh, but waiting in another list from the console, which may be meant for later."""
    replaced: list[Run]
    """The file's unfinished earlier versions, which end when this one begins."""
    strangers: dict[str, int]
    """How many messages other files' lists have in the partner's queue."""

    def spared(self, repeat: Repeat | None) -> set[str]:
        """The keys of the fresh rows that this answer leaves out."""
        doubtful = (*self.reworded, *self.promised) if repeat is Repeat.ONLY_NEW else ()
        return {row.key for row in doubtful}

    @property
    def is_spent(self) -> bool:
        """Whether the list is a finished one, perhaps in another order or cut down."""
        if self.run.id:
            return self.run.ended == lists.FINISHED
        pending = any(each.is_pending for each in self.held.values())
        return not (self.fresh or self.replaced or pending)


def recognised(connection: Connection, mailing: Mailing) -> Mailing:
    """A row that went uncleaned, or with a cell written in an older way, is the same message."""
    renewed = {row.former_key: row.key for row in mailing.sendable if row.former_key}
    if not renewed:
        return mailing
    former = mailing.with_former_keys(renewed)
    was_begun = lists.runs(connection, fingerprint=former.fingerprint)
    if was_begun and not lists.runs(connection, fingerprint=mailing.fingerprint):
        return former
    held = lists.held(connection, [*renewed, *renewed.values()], 0, void=True)
    return mailing.with_former_keys(
        {old for old, new in renewed.items() if old in held and new not in held}
    )


def survey(
    connection: Connection, mailing: Mailing, name: str, repeat: Repeat | None, now: float
) -> Survey:
    runs = lists.runs(connection)
    versions = [each for each in runs if each.name == name]
    run = _choose_run(connection, mailing, name, versions, repeat, now)
    held = lists.held(connection, mailing.keys, run.since_id)
    fresh = [row for row in mailing.sendable[run.enqueued :] if row.key not in held]
    unfinished = [each for each in lists.unfinished(versions) if each.id != run.id]
    kin = {each.list_id for each in held.values()} - {run.id}
    texted = _texted_otherwise(connection, mailing, kin, {each.id for each in unfinished})
    old = set() if run.id else _sent_long_ago(held, runs, now)
    others = [each for each in runs if each.name != name and each.id != run.id]
    replaced = [each for each in unfinished if not each.ended]
    waiting = uploads.waiting_keys(connection, but_for=[each.id for each in (run, *replaced)])
    return Survey(
        run,
        held,
        fresh,
        long_ago=[row for row in mailing.sendable if row.key in old],
        reworded=[row for row in fresh if row.receiver in texted],
        promised=[row for row in fresh if row.key in waiting],
        replaced=replaced,
        strangers=_queued_by(connection, others, mailing.partner),
    )


def _choose_run(
    connection: Connection,
    mailing: Mailing,
    name: str,
    versions: list[Run],
    repeat: Repeat | None,
    now: float,
) -> Run:
    latest = next(iter(lists.runs(connection, fingerprint=mailing.fingerprint)), None)
    if latest and _stands(connection, latest, repeat):
        return latest
    return Run(
        id=0,
        fingerprint=mailing.fingerprint,
        run=latest.run + 1 if latest else 1,
        name=name,
        total=len(mailing.keys),
        enqueued=0,
        since_id=_since(connection, mailing, versions, repeat),
        ended=None,
        created_at=now,
    )


def _stands(connection: Connection, run: Run, repeat: Repeat | None) -> bool:
    """Whether a list's latest run is still the one to resume, or to call finished."""
    unsent = (lists.with_status(connection, [run.id], status) for status in lists.UNSENT)
    if repeat is Repeat.ONLY_NEW and any(unsent):
        return False
    return not run.ended or (run.ended == lists.FINISHED and repeat is not Repeat.AGAIN)


def _since(
    connection: Connection, mailing: Mailing, versions: list[Run], repeat: Repeat | None
) -> int:
    """From which list on a message counts as sent. An edit looks as far back as its original."""
    unfinished = lists.unfinished(versions)
    floor = versions[0].since_id if versions else 0
    if repeat is Repeat.AGAIN:
        is_edit = versions and not versions[0].ended
        return max(floor, unfinished[-1].id) if is_edit else lists.next_id(connection)
    if floor and (unfinished or lists.held(connection, mailing.keys, floor, void=True)):
        return floor
    return 0


def _sent_long_ago(held: dict[str, Held], runs: list[Run], now: float) -> set[str]:
    finished = {run.id for run in runs if run.ended == lists.FINISHED}
    return {
        key
        for key, each in held.items()
        if each.list_id in finished and each.created_at < now - EDIT_SECONDS
    }


def _queued_by(connection: Connection, runs: list[Run], partner: str) -> dict[str, int]:
    counts = {
        run.name: len(lists.with_status(connection, [run.id], Status.QUEUED, partner=partner))
        for run in runs
        if not run.ended
    }
    return {name: count for name, count in counts.items() if count}


def _texted_otherwise(
    connection: Connection, mailing: Mailing, kin: set[int], unfinished: set[int]
) -> set[str]:
    """Who has a text from these lists that is not in this one, and will not be withdrawn."""
    keys = set(mailing.keys)
    return {
        each.receiver
        for list_id in kin | unfinished
        for each in lists.held_by(connection, list_id)
        if each.list_key not in keys
        and not (each.status == Status.QUEUED and list_id in unfinished)
    }
