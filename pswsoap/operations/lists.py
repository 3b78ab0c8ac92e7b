"""Lists: reviewing, testing and sending one, following it, and pausing or cancelling it."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection

from pswsoap.bulk.checking import Mailing, MessageOptions
from pswsoap.bulk.sending import report, results, starting
from pswsoap.bulk.sending import review as reviewing
from pswsoap.bulk.sending.history import History
from pswsoap.bulk.sending.report import Progress
from pswsoap.bulk.sending.results import RowResult
from pswsoap.bulk.sending.review import ListRequest, Review
from pswsoap.bulk.sending.starting import NotStarted
from pswsoap.errors import SettingsError
from pswsoap.formatting import counted
from pswsoap.model import Outcome
from pswsoap.operations import pauses
from pswsoap.operations.context import Context, Forbidden, InvalidInput, NotFound
from pswsoap.operations.pauses import Flow, Pause, Scope
from pswsoap.rules import Delay
from pswsoap.service.inbound.routing import apply_older_stops
from pswsoap.service.outbound import list_feeder
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store import audit
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database import STORE_ERRORS as STORE_ERRORS
from pswsoap.store.database import has_begun
from pswsoap.store.database.sql import digest
from pswsoap.store.database.sql import storable as storable
from pswsoap.store.outbox import intake, lists, staging
from pswsoap.store.outbox.idempotency import CachedResults, IdempotencyKey
from pswsoap.store.outbox.lists import Cancellation as Cancellation
from pswsoap.store.outbox.lists import StoredList as StoredList
from pswsoap.store.statuses import SENT as SENT
from pswsoap.store.statuses import Status as Status
from pswsoap.store.views import lists as views
from pswsoap.store.views.lists import ListEntry as ListEntry

_FAILURES_SHOWN = 20
_TEMPLATES_OFFERED = 10
_DOUBLE_CLICK_SECONDS = 5

Sender = Callable[[int, float, threading.Event, Progress], str | None]
"""Takes a list's id, then the arguments of `ForegroundSender.run`, and returns what that does."""


class QueuedTest(NamedTuple):
    reference: str
    delay: Delay | None


class FileResults(NamedTuple):
    entry: ListEntry | None
    """None if the file's messages were all sent by lists of other rows."""
    rows: list[RowResult]


@dataclass(frozen=True)
class ListStatus:
    entry: ListEntry
    state: str
    own_pause: Pause | None
    counts: Counter[str]
    """Its messages, by status."""
    bad_rows: int
    first_text: str | None
    failures: Sequence[Any]
    """The first messages that went wrong."""
    block: str | None
    """Why a rule or a rejection breaker keeps messages in the queue."""
    unroutable: str | None
    """Why no account can carry a queued message."""
    gateway_error: str | None
    """Why the last attempt failed on a message that is still to be sent."""
    is_stalled: bool
    """The rest waits, since so many outcomes are unknown."""
    is_orphan: bool
    """The rest waits, since its partner is not in the settings."""

    @property
    def cancelled(self) -> int:
        """How many of its messages will never be sent, whether or not they were queued."""
        stored = self.entry.stored
        return self.counts[Status.CANCELLED] + (stored.total - stored.enqueued) * bool(stored.ended)


def require_rights(context: Context, options: MessageOptions, replaces: Iterable[int] = ()) -> None:
    """Raise unless the actor may send a list on these terms, in place of these lists."""
    context.require_operator(options.partner)
    if options.ignores_opt_outs and context.actor.is_limited:
        raise Forbidden("only someone who sees all partners can text those who opted out")
    for list_id in replaces:
        _to_change(context, list_id)


def review(context: Context, request: ListRequest) -> Review:
    """Find out what sending a list would come to."""
    require_rights(context, request.options, request.replaces)
    apply_older_stops(context.unscoped, context.settings)
    # Nobody is to get a text twice, whichever partner's list it came from.
    return context.unscoped.snapshot(reviewing.review, request, context.now())


def review_without_store(request: ListRequest) -> Review:
    """Review a list as if the store were empty."""
    return reviewing.review(None, request, time.time())


def has_history(settings: Settings) -> bool:
    """Return whether there is a store for a review to look in, without creating one."""
    if has_begun(settings.store.url.get_secret_value()):
        return True
    if settings.store.doubt:
        raise SettingsError(settings.store.doubt)
    return False


def visible_names(context: Context, history: History) -> dict[int, str]:
    """Return the names of the lists that the actor may be told of, by id."""
    own = context.database.read(lists.find) if context.actor.is_limited else history.lists.values()
    return {each.id: each.name for each in own}


def require_decided(reviewed: Review) -> None:
    """Raise `NotStarted` if the list cannot go as it was asked for. It says what to choose."""
    history, staged = reviewed.history, reviewed.history.twin_staging
    if staged and history.is_left_to_service and staged.start_at > history.now:
        raise NotStarted(report.in_the_console(staged))
    if history.is_spent(reviewed.request.choice):
        raise NotStarted(report.spent(history))
    if not reviewed.request.choice and (question := report.question(history)):
        raise NotStarted(question)


def send(context: Context, reviewed: Review, key: str | None = None) -> int:
    """Start or resume a reviewed list, and return its id. One `key` starts one list."""
    require_rights(context, reviewed.request.options, reviewed.request.replaces)
    require_decided(reviewed)
    history, key = reviewed.history, key or secrets.token_hex(16)
    if history.resumed and history.is_left_to_service:
        return history.resumed.id
    policy = context.settings.policy
    return starting.start(context.unscoped, reviewed, context.actor.name, key, policy)


def started_with(context: Context, key: str) -> int | None:
    """Return the id of the list that `send` has started with this key, if it has."""
    staged = context.database.read(staging.find, ticket=key)
    return staged.list_id if staged else None


@contextmanager
def foreground_sender(context: Context, reviewed: Review) -> Iterator[Sender]:
    """Get ready to send a list from this process. It raises at once if there is no account."""
    from pswsoap.bulk.sending import foreground  # a dry run is spared the service's imports

    database, settings, request = context.unscoped, context.settings, reviewed.request
    require_rights(context, request.options, request.replaces)
    since_id, partner = reviewed.history.since_id(request.choice), request.options.partner
    copies = reviewed.history.same.values()
    awaited = [each.pending for each in copies if each.pending and each.list_id >= since_id]
    with foreground.connected(database, settings, partner, awaited) as clients:

        def run(id_: int, patience: float, stop: threading.Event, progress: Progress) -> str | None:
            sender = foreground.ForegroundSender(database, clients, settings, id_, partner, awaited)
            return sender.run(patience, stop, progress)

        yield run


def send_test(context: Context, mailing: Mailing) -> QueuedTest:
    """Queue a list of one row as an ordinary message, so that no list counts it as sent."""
    context.require_operator(mailing.partner)
    (row,), now, actor = mailing.rows, context.now(), context.actor.name
    if not (message := row.message):
        raise InvalidInput({"phone": row.error or ""})
    content = digest("list test", actor, row.key, row.text or "", message.sender or "")
    key = IdempotencyKey.of_content(content, (), _DOUBLE_CLICK_SECONDS)
    request = intake.SubmitRequest(mailing.partner, [message], key, rules=mailing.rules)

    def submit(connection: Connection) -> str:
        (result,) = answer = intake.submit(connection, request, now)
        if result.outcome is not Outcome.ACCEPTED or not result.reference:
            raise InvalidInput({"phone": result.detail})
        if not isinstance(answer, CachedResults):
            entry = AuditEntry("send test", result.reference, mailing.partner, changed=1)
            audit.record(connection, actor, entry._replace(message_reference=entry.target), now)
        return result.reference

    reference = context.database.write(submit)
    context.wake(mailing.partner)
    return QueuedTest(reference, mailing.rules.delay(message, now))


def find(context: Context, list_id: int) -> ListEntry:
    if not (entry := context.database.read(views.one, list_id)):
        raise NotFound(f"there is no list {list_id}")
    return entry


def latest(context: Context, most: int, before: int | None = None) -> list[tuple[ListEntry, str]]:
    """Return the latest lists, each with its state."""
    paused, found = pauses.in_force(context), context.database.read(views.latest, most, before)
    return [(each, _state(each, paused, context.now())) for each in found]


def with_templates(context: Context, first: int | None = None) -> list[ListEntry]:
    """Return the lists whose templates are offered for a new one, beginning with `first`."""
    recent = context.database.read(views.with_latest_templates, _TEMPLATES_OFFERED)
    found = [find(context, first)] if first else []
    found += [each for each in recent if each.stored.id != first]
    return [each for each in found if each.staged and each.staged.template]


def status(context: Context, list_id: int) -> ListStatus:
    """Return how far a list has come, and what holds it up."""
    entry, paused = find(context, list_id), pauses.in_force(context)
    read, settings, staged = context.database.read, context.settings, entry.staged
    counts = read(views.statuses, list_id)
    is_pending = any(counts[each] for each in lists.PENDING)
    return ListStatus(
        entry=entry,
        state=_state(entry, paused, context.now()),
        own_pause=next((each for each in paused if each.scope.list_id == list_id), None),
        counts=counts,
        bad_rows=read(views.bad_rows, staged) if staged else 0,
        first_text=read(views.first_text, staged) if staged else None,
        failures=read(views.first_messages, list_id, results.FAILURES, _FAILURES_SHOWN),
        block=read(views.first_block, list_id) if is_pending else None,
        unroutable=read(views.first_unroutable, list_id) if is_pending else None,
        gateway_error=read(views.first_failure, list_id) if is_pending else None,
        is_stalled=bool(staged and list_feeder.is_stalled(settings, staged, counts["unknown"])),
        is_orphan=bool(staged and not settings.knows(staged.partner)),
    )


def stored_results(context: Context, list_id: int) -> list[dict[str, Any]]:
    """Return what became of each row of a list, from the store alone."""
    entry = find(context, list_id)
    part_size = context.settings.first_account(entry.partner or LIST_PARTNER).part_size
    return context.database.read(results.of_list, entry, part_size)


def file_results(context: Context, reviewed: Review, list_id: int | None = None) -> FileResults:
    """Return what became of each row of a file, in this list or in the latest that sent it."""
    history = reviewed.history
    list_id = list_id or (history.twin.id if history.twin else None)
    entry = find(context, list_id) if list_id else None
    stored = entry.stored if entry else history.to_store(None)
    rows = context.database.read(results.of_file, history.mailing, stored)
    was_sent = any(each.at for each in history.same.values()) or any(r.reference for r in rows)
    if entry or was_sent:
        return FileResults(entry, rows)
    if history.is_secret and (refused := history.mailing.refused):  # their keys have no text
        words = f"the settings now refuse row {refused[0].number} ({refused[0].error})"
        raise NotFound(f"{words}, so this list cannot be looked up; see `pswsoap outbox`")
    raise NotFound("this list has not been sent; give the same options as when it was")


def pause(context: Context, list_id: int) -> bool:
    """Pause a list, and return whether it is paused now. One that has ended is not."""
    entry = _to_change(context, list_id)
    return not entry.stored.ended and bool(pauses.pause(context, _scope(entry)).held_by)


def resume(context: Context, list_id: int, since: float | None = None) -> Pause | None:
    """Lift a list's pause, if it began at `since`. Return the pause that still holds the list."""
    return pauses.resume(context, _scope(_to_change(context, list_id)), since).held_by


def cancel(context: Context, list_id: int) -> Cancellation:
    """Cancel what a list has not sent. A finished list is left as it is."""
    return _cancel(context, [_to_change(context, list_id)])


def cancel_by_name(context: Context, name: str) -> Cancellation:
    """Cancel the unfinished lists of a name."""
    found = context.database.read(lists.unfinished_versions, name)
    return _cancel(context, [_to_change(context, each.id) for each in found])


def _cancel(context: Context, entries: Sequence[ListEntry]) -> Cancellation:
    actor, now = context.actor.name, context.now()

    def write(connection: Connection) -> Cancellation:
        lists.take_lock(connection)
        current = (lists.get(connection, each.stored.id) for each in entries)
        ids = [each.id for each in current if each and each.ended != lists.FINISHED]
        done = lists.cancel(connection, ids, actor, now, context.settings.policy)
        if done.stopped or done.cancelled:
            stored, _, partner = entries[0]
            stopped = filter(None, (lists.get(connection, each) for each in done.stopped))
            unsent = len(done.cancelled) + sum(each.total - each.enqueued for each in stopped)
            target = f"list {stored.id}, {stored.name}, {counted(unsent, 'message')} unsent"
            entry = AuditEntry("cancel list", target, partner, unsent)
            audit.record(connection, actor, entry, now)
        return done

    return context.database.write(write)


def _to_change(context: Context, list_id: int) -> ListEntry:
    """Find a list that the actor may change. A limited one is not told which others exist."""
    context.require_operator()
    if context.actor.is_limited:
        entry = context.database.read(views.one, list_id)
        context.require_access(entry.partner if entry else None)
    return find(context, list_id)


def _scope(entry: ListEntry) -> Scope:
    return Scope(Flow.SENDING, entry.partner, entry.stored.id)


def _state(entry: ListEntry, paused: list[Pause], now: float) -> str:
    stored, staged, partner = entry
    if stored.ended:
        return "finished" if stored.ended == lists.FINISHED else "cancelled"
    if pauses.covering(paused, Flow.SENDING, partner or "", stored.id):
        return "paused"
    if not staged or staged.by_command:
        return "unfinished"
    return "scheduled" if staged.start_at > now else "sending"
