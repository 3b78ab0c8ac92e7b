"""Cancelling, resending and replaying: first a selection that the actor sees, and then the action.

Invariants:
- An action touches only what was selected, and of that only what has not changed since.
- Applying a selection twice changes nothing twice. Both calls share one audit entry, and one total.
- The work is done in short transactions with gaps between them, so other traffic goes on. Each
  commits its share of the audit entry's count.
"""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection

from pswsoap.formatting import counted
from pswsoap.operations import filters
from pswsoap.operations.context import Context, Forbidden
from pswsoap.operations.filters import Filter
from pswsoap.rules import Rulebooks, RuleRefusal, summarise
from pswsoap.store import audit, views
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database.sql import chunks, digest
from pswsoap.store.inbox import channels, replaying
from pswsoap.store.outbox import actions, lists
from pswsoap.store.statuses import Forwarding, Status
from pswsoap.store.views import selection as queries
from pswsoap.store.views.selection import EVENTS, MESSAGES, Candidate, ListSummary, Subject

CHUNK_SIZE = 1000
_GAP_SECONDS = 0.01


class Changes(NamedTuple):
    ids: Sequence[int] = ()
    refused: Mapping[int, RuleRefusal] = {}


@dataclass(frozen=True)
class Selection:
    """What the actor has been shown, and is about to act on."""

    versions: Mapping[int, int]
    """By id, the oldest first."""
    filter: Filter | None = None
    """None if they were named one by one."""
    list_ids: Sequence[int] = ()
    """The lists that end with them."""
    made_at: float = 0
    """It tells two selections of the same things apart."""


@dataclass(frozen=True)
class Action:
    verb: str
    result: str
    subject: Subject
    warnings: Mapping[str, str | None]
    """For each status that it applies to, what to think of first. The first is the default."""
    requirement: str
    """What to tell someone who names something else."""
    change: Callable[[Connection, Context, Sequence[int]], Changes]
    prepare: Callable[[Connection, Context, Selection], Changes] | None = None
    """Runs first, also if nothing is selected."""
    conditions: Sequence[ColumnElement[bool]] = ()
    ends_lists: bool = False

    @property
    def noun(self) -> str:
        return self.subject.noun

    @property
    def statuses(self) -> list[str]:
        return list(map(str, self.warnings))

    @property
    def everything(self) -> Filter:
        """The filter that finds all with the default status."""
        return Filter(status=self.statuses[0])


@dataclass(frozen=True)
class Found:
    """What a filter finds now."""

    selection: Selection
    by_partner: Counter[str]
    lists: Sequence[ListSummary]
    warning: str | None


@dataclass
class ActionResult:
    action: Action
    selected: int
    list_ids: Sequence[int] = ()
    ids: list[int] = field(default_factory=list)
    """Those that this call has changed."""
    changed: int = 0
    """How many, with those that an earlier call with the same selection has changed."""
    refused: dict[int, RuleRefusal] = field(default_factory=dict)
    """By id, those that a rule has kept from being changed."""

    @property
    def skipped(self) -> int:
        """How many had changed since they were selected."""
        return max(0, self.selected - self.changed - len(self.refused))

    @property
    def summary(self) -> list[str]:
        noun, were = self.action.noun, "was" if self.skipped == 1 else "were"
        done = f"{counted(self.changed, noun)} {self.action.result}."
        skipped = (
            f"{counted(self.skipped, noun)} had changed in the meantime, and {were} left alone."
        )
        ended = [f"The rest of list {each} is cancelled too." for each in self.list_ids]
        return [done, *ended, *[skipped] * bool(self.skipped), *summarise(self.refused.values())]


def _cancel(connection: Connection, context: Context, ids: Sequence[int]) -> Changes:
    actor, policy = context.actor.name, context.settings.policy
    return Changes(actions.cancel(connection, ids, actor, context.now(), policy))


def _end_lists(connection: Connection, context: Context, selection: Selection) -> Changes:
    """End the lists that a cancel cuts into, or they would refill the queue."""
    if not selection.list_ids:
        return Changes()
    actor, now, policy = context.actor.name, context.now(), context.settings.policy
    return Changes(lists.cancel(connection, selection.list_ids, actor, now, policy).cancelled)


def _resend(connection: Connection, context: Context, ids: Sequence[int]) -> Changes:
    actor, settings = context.actor.name, context.settings
    rules, policy = Rulebooks(settings), settings.policy
    return Changes(*actions.resend(connection, ids, actor, rules, context.now(), policy))


def _replay(connection: Connection, context: Context, ids: Sequence[int]) -> Changes:
    return Changes(replaying.replay(connection, ids, context.actor.name, context.now()))


def _lift_suspensions(connection: Connection, context: Context, selection: Selection) -> Changes:
    """Replaying every dead letter also retries each destination that has said that it is gone."""
    if selection.filter == REPLAY.everything:
        channels.end_suspensions(connection, context.actor.partners)
    return Changes()


CANCEL = Action(
    "cancel",
    "cancelled",
    MESSAGES,
    {
        Status.QUEUED: "A cancelled message cannot be brought back.",
        Status.UNKNOWN: "These may have been delivered, though they will show as cancelled.",
    },
    "only a queued or unknown message can be cancelled",
    _cancel,
    _end_lists,
    ends_lists=True,
)
RESEND = Action(
    "resend",
    "queued to be sent again",
    MESSAGES,
    {
        Status.REJECTED: None,
        Status.UNKNOWN: "The gateway may have accepted these already. Each may arrive twice, "
        "and a premium message may be charged twice.",
    },
    "only an unknown message can be resent, or a rejected one that no list has sent anew",
    _resend,
    conditions=[queries.IS_READABLE],
)
REPLAY = Action(
    "replay",
    "queued to be forwarded again",
    EVENTS,
    {
        Forwarding.DEAD: None,
        Forwarding.FORWARDED: "The partner has had these already, and will get them again.",
    },
    "only a dead letter or a forwarded event can be replayed",
    _replay,
    _lift_suspensions,
)
ACTIONS = {each.verb: each for each in (CANCEL, RESEND, REPLAY)}


def read_filter(context: Context, action: Action, typed: Mapping[str, str | None]) -> Filter:
    """Read a filter for an action. With no status, it gets the action's default."""
    wanted = filters.read_filter(
        context,
        typed,
        statuses=action.statuses,
        kinds=views.EVENT_KINDS,
        of_events=action.subject is EVENTS,
    )
    return replace(wanted, status=wanted.status or action.statuses[0])


def find(context: Context, action: Action, wanted: Filter, most: int | None = None) -> Found:
    """Select what a filter matches now, or the oldest `most` of that."""
    conditions = [*action.subject.matching(wanted), *action.conditions]
    rows = context.database.read(queries.find, action.subject, conditions, most)
    ending = _lists_to_end(context, wanted, rows) if action.ends_lists else []
    versions = {row.id: row.version for row in rows}
    selection = Selection(versions, wanted, [each.id for each in ending], context.now())
    partners = Counter(row.partner for row in rows)
    return Found(selection, partners, ending, action.warnings[wanted.status or ""])


def select(
    context: Context, action: Action, seen: Mapping[str, int | None], made_at: float = 0
) -> tuple[Selection, dict[str, int]]:
    """Select messages by their references, or events by their ids. Also return each name's id.

    `seen` has the version that the actor saw of each. One with None is taken as it is now, if the
    action applies to it.
    """
    found = context.database.read(queries.find_named, action.subject, seen)
    if context.actor.is_limited and len(found) < len(seen):  # another's looks like none at all
        raise Forbidden(f"you can act only on your own {action.noun}s")
    versions = {
        row.id: row.version if (version := seen[name]) is None else version
        for name, row in found.items()
        if seen[name] is not None or row.status in action.warnings
    }
    ids = {name: row.id for name, row in found.items()}
    return Selection(dict(sorted(versions.items())), made_at=made_at), ids


def available(context: Context, reference: str) -> list[Action]:
    """Return the actions that can be taken on a message as it is now."""
    read, named = context.database.read, MESSAGES.named(reference)
    return [
        action
        for action in ACTIONS.values()
        if action.subject is MESSAGES
        for row in read(queries.find, MESSAGES, [named, *action.conditions])
        if row.status in action.warnings
    ]


def apply(
    context: Context,
    action: Action,
    selection: Selection,
    reason: str | None = None,
    progress: Callable[[ActionResult], None] = lambda result: None,
) -> ActionResult:
    """Take an action. `progress` is told after each transaction, for a caller that is cut short."""
    _require_right(context, selection)
    ids, database = list(selection.versions), context.database
    result = ActionResult(action, len(ids), selection.list_ids)
    describe = _describer(context, action, selection, reason)
    key = digest(context.actor.name, action.verb, repr(selection))

    def step(connection: Connection, part: Sequence[int], is_first: bool) -> tuple[Changes, int]:
        early = Changes()
        if is_first and action.prepare:
            early = action.prepare(connection, context, selection)
        versions = {each: selection.versions[each] for each in part}
        conditions = _conditions(context, action, selection)
        rows = queries.lock_unchanged(connection, action.subject, versions, conditions)
        applicable = [row.id for row in rows if row.status in action.warnings]
        changes = action.change(connection, context, applicable)
        changes = changes._replace(ids=[*early.ids, *changes.ids])
        if not (ids or selection.list_ids):
            return changes, 0
        actor, now = context.actor.name, context.now()
        return changes, audit.accumulate(connection, key, actor, describe, len(changes.ids), now)

    for index, part in enumerate(list(chunks(ids, CHUNK_SIZE)) or [[]]):
        time.sleep(_GAP_SECONDS if index else 0)
        changes, result.changed = database.write(step, part, index == 0)
        result.ids += changes.ids
        result.refused |= changes.refused
        progress(result)
    context.wake_all()
    return result


def _lists_to_end(context: Context, wanted: Filter, rows: Sequence[Candidate]) -> list[ListSummary]:
    """Find the lists that a filter takes in whole, and those that it cuts into before their end."""
    if wanted.number is not None or wanted.status != Status.QUEUED:
        return []
    cut_into = {row.list_id for row in rows}

    def ends(each: ListSummary) -> bool:
        whole = Filter(status=Status.QUEUED, partner=each.partner, list_id=each.id)
        owner, list_id = wanted.partner or each.partner, wanted.list_id or each.id
        if replace(wanted, partner=owner, list_id=list_id) == whole:
            return each.has_rows_left or each.id in cut_into or wanted.list_id == each.id
        return each.has_rows_left and each.id in cut_into

    return list(filter(ends, context.database.read(queries.unfinished_lists)))


def _require_right(context: Context, selection: Selection) -> None:
    named = selection.filter and selection.filter.partner
    context.require_operator(*[named] if named else [])
    if context.actor.is_limited:
        for list_id in selection.list_ids:
            if not context.database.read(queries.find_list, str(list_id)):
                raise Forbidden("you can act only on your own lists")


def _conditions(
    context: Context, action: Action, selection: Selection
) -> list[ColumnElement[bool]]:
    """List what each must still meet. The ids may come from a form, so they prove nothing."""
    conditions = list(action.conditions)
    if selection.filter:
        conditions += action.subject.matching(selection.filter)
    if context.actor.partners is not None:
        conditions.append(action.subject.table.c.partner.in_(context.actor.partners))
    return conditions


def _describer(
    context: Context, action: Action, selection: Selection, reason: str | None
) -> Callable[[int], AuditEntry]:
    """Return what writes the audit entry, given how many have been changed."""
    ids, wanted = list(selection.versions), selection.filter
    partner = wanted and wanted.partner
    partner = partner or context.database.read(queries.sole_partner, action.subject, ids)
    owners = {filters.read_list(context, str(each)).partner for each in selection.list_ids}
    owners.update([partner] if ids else [])
    partner = owners.pop() if len(owners) == 1 else None
    entry = partial(AuditEntry, partner=partner, reason=reason and reason.strip())
    if wanted or len(ids) != 1:
        verb, which = (f"{action.verb} by filter", wanted) if wanted else (action.verb, "by name")
        ended = "".join(f", and the rest of list {each}" for each in selection.list_ids)
        return lambda count: entry(verb, f"{counted(count, action.noun)}{ended}: {which}")
    if action.subject is EVENTS:
        return lambda count: entry(action.verb, str(ids[0]), event_id=ids[0])
    (stored,) = context.database.read(views.messages_by_id, ids)
    return lambda count: entry(action.verb, stored.reference, message_reference=stored.reference)
