"""What earlier lists mean for this one.

The same text never goes to the same person twice, unless `again` is asked for. That alone
resumes a list, also one whose file has been edited. Two cases remain that only the user can
judge, and `Survey` holds them up: the same text long ago, and another text from an earlier
version of this list.
"""

from dataclasses import dataclass

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing, Row
from pswsoap.store import lists
from pswsoap.store.lists import Held, Run
from pswsoap.store.statuses import Status

# Within this time a repeat is taken for an edit. After it, it may be the next day's reminder.
EDIT_SECONDS = 12 * 3600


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
    strangers: dict[str, int]
    """How many messages other files' lists have in the queue."""

    @property
    def is_spent(self) -> bool:
        """Whether the list is a finished one, perhaps in another order or cut down."""
        if self.run.id:
            return self.run.ended == lists.FINISHED
        return not self.fresh and not any(each.is_pending for each in self.held.values())


def survey(connection: Connection, mailing: Mailing, name: str, again: bool, now: float) -> Survey:
    runs = {run.id: run for run in lists.runs(connection)}
    versions = [run for run in runs.values() if run.name == name]
    run = _choose_run(connection, mailing, name, versions, again, now)
    held = lists.held(connection, mailing.keys, run.since_id)
    fresh = [row for row in mailing.sendable[run.enqueued :] if row.key not in held]
    finished = {each.id for each in runs.values() if each.ended == lists.FINISHED}
    old = {
        key
        for key, each in held.items()
        if not run.id and each.list_id in finished and each.created_at < now - EDIT_SECONDS
    }
    kin = {each.list_id for each in held.values()} | {v.id for v in lists.unfinished(versions)}
    replaced = {version.id for version in versions if not version.ended}
    texted = _texted_otherwise(connection, mailing, kin - {run.id}, replaced)
    others = [each for each in runs.values() if not each.ended and each.name != name]
    queued = {o.name: len(lists.queued(connection, o.id)) for o in others if o.id != run.id}
    return Survey(
        run,
        held,
        fresh,
        long_ago=[row for row in mailing.sendable if row.key in old],
        reworded=[row for row in fresh if row.receiver in texted],
        strangers={other: count for other, count in queued.items() if count},
    )


def _choose_run(
    connection: Connection,
    mailing: Mailing,
    name: str,
    versions: list[Run],
    again: bool,
    now: float,
) -> Run:
    latest = next(iter(lists.runs(connection, fingerprint=mailing.fingerprint)), None)
    if latest and (not latest.ended or (latest.ended == lists.FINISHED and not again)):
        return latest
    return Run(
        id=0,
        fingerprint=mailing.fingerprint,
        run=latest.run + 1 if latest else 1,
        name=name,
        total=len(mailing.keys),
        enqueued=0,
        since_id=_since(connection, mailing, versions, again),
        ended=None,
        created_at=now,
    )


def _since(connection: Connection, mailing: Mailing, versions: list[Run], again: bool) -> int:
    """From which list on a message counts as sent. An edit looks as far back as its original."""
    unfinished = lists.unfinished(versions)
    if again:
        return unfinished[-1].id if unfinished else lists.next_id(connection)
    if versions and versions[0].since_id:
        shared = lists.held(connection, mailing.keys, versions[0].since_id)
        return versions[0].since_id if unfinished or shared else 0
    return 0


def _texted_otherwise(
    connection: Connection, mailing: Mailing, kin: set[int], replaced: set[int]
) -> set[str]:
    """Who has a text from these lists that is not in this one, and will not be withdrawn."""
    keys = set(mailing.keys)
    return {
        each.receiver
        for list_id in kin
        for each in lists.held_by(connection, list_id)
        if each.list_key not in keys and not (each.status == Status.QUEUED and list_id in replaced)
    }
