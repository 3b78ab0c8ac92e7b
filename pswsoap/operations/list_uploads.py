"""Reviewing and sending a list that was uploaded as a file.

A child process does the work, so that no file can slow the service or use up its memory. It is
this module, run with a pickled `ListUpload` on its input. It writes a pickled `UploadResult`.
"""

import gc
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pswsoap.bulk import checking
from pswsoap.bulk.checking import MessageOptions, Row, SuspectList, Suspicion
from pswsoap.bulk.reading import ReadOptions, read_table
from pswsoap.bulk.reading.workbook import limit_memory
from pswsoap.bulk.sending import report, samples
from pswsoap.bulk.sending.history import Choice
from pswsoap.bulk.sending.review import ListRequest, Review
from pswsoap.bulk.sending.samples import Sample
from pswsoap.bulk.sending.starting import NotStarted
from pswsoap.errors import SettingsError, UnreadableInput
from pswsoap.operations import lists
from pswsoap.operations.context import Actor, Context
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS, Database

_MOST_SECONDS = 300
_ROWS_LISTED = 100
_children = threading.BoundedSemaphore(2)
# -P keeps a stray csv.py or random.py in the current folder from being imported.
_CHILD = [sys.executable, "-P", "-c", f"from {__name__} import main; main()"]

_BUSY = "other lists are being read just now; try again in a moment"
_TOO_MUCH = "the list took too much time or memory; split it into smaller lists"
_IN_DOUBT = "the work on the list was cut short; see under Lists whether it has begun"
_NO_STORE = "the database is not answering; see under Lists whether the list is there, or try again"


@dataclass(frozen=True)
class Approval:
    """The operator's decision to send what a review showed."""

    key: str
    """An idempotency key. However often one review is approved, it makes one list."""
    fingerprint: str
    """That of the messages that were reviewed."""
    skips_bad: bool = False
    replaces_namesakes: bool = False
    choice: Choice | None = None
    latest_list: int | None = None
    """The latest list that the review showed to have these texts."""


@dataclass(frozen=True)
class ListUpload:
    data: bytes = field(repr=False)
    name: str
    read_options: ReadOptions
    options: MessageOptions = field(repr=False)
    replaces: Sequence[int] = ()
    start_at: float | None = None
    approval: Approval | None = None
    """With one that fits what is found, the list is sent."""


class RowGroup(NamedTuple):
    """How many rows have something in common, and the first of them: row, receiver and words."""

    total: int
    first: list[tuple[int, str | None, str | None]]


class UnfinishedList(NamedTuple):
    id: int
    name: str
    due: int
    """How many messages it has yet to send to the people of the new list."""


@dataclass(frozen=True)
class ReviewSummary:
    """As much of a `Review` as a page shows."""

    description: str
    fingerprint: str
    latest_list: int
    going: RowGroup
    parts: int
    bad: RowGroup
    opted_out: RowGroup
    remarks: list[str]
    forecast: list[str]
    already_texted: list[str]
    choices: dict[Choice, int]
    """How many messages each would send. If there are any, the operator must make one."""
    namesakes: list[int]
    """The unfinished lists of the same name, which this one replaces."""
    overlapping: list[UnfinishedList]
    """The other lists that it could replace."""
    resumes: int | None
    """The unfinished list of these very messages."""
    is_left_to_service: bool
    """The service is already sending that list."""


@dataclass
class UploadResult:
    sample: Sample | None = None
    summary: ReviewSummary | None = None
    obstacle: str | None = None
    suspicions: set[Suspicion] = field(default_factory=set)
    """Those that stop the list or make rows bad, and that can be overridden."""
    list_id: int | None = None
    """Set once the service has the list."""


def submit(context: Context, upload: ListUpload) -> UploadResult:
    """Review an uploaded list, and send it if it comes with an approval."""
    lists.require_rights(context, upload.options, upload.replaces)
    if upload.approval and (list_id := lists.started_with(context, upload.approval.key)):
        return UploadResult(list_id=list_id)
    return in_child(context.settings, context.actor, upload)


def in_child(settings: Settings, actor: Actor, upload: ListUpload) -> UploadResult:
    """Call `process` in a child process."""
    if not _children.acquire(blocking=False):
        return UploadResult(obstacle=_BUSY)
    try:
        work = pickle.dumps((settings, actor, upload))
        done = subprocess.run(
            _CHILD, input=work, stdout=subprocess.PIPE, timeout=_MOST_SECONDS, check=True
        )
    except subprocess.SubprocessError:
        return UploadResult(obstacle=_IN_DOUBT if upload.approval else _TOO_MUCH)
    finally:
        _children.release()
    result: UploadResult = pickle.loads(done.stdout)
    return result


def main() -> None:
    limit_memory()
    gc.disable()  # the rows live to the end, so a collection would free next to nothing
    pickle.dump(process(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


def process(settings: Settings, actor: Actor, upload: ListUpload) -> UploadResult:
    """Read, check, review and send. The result has all that was found before any obstacle."""
    result, region, approval = UploadResult(), settings.gateway.region, upload.approval
    try:
        table = read_table(upload.data, upload.read_options, region)
        with suppress(UnreadableInput):  # the check says why
            result.sample = samples.take(table, upload.read_options, region)
        mailing = checking.check(table, upload.read_options, upload.options, settings)
        result.suspicions = {row.suspicion for row in mailing.bad if row.suspicion}
        request = ListRequest(
            mailing, upload.options, upload.name, upload.replaces, start_at=upload.start_at
        )
        with Database(settings.store.url.get_secret_value()) as database:
            context = Context(settings, database, actor)
            review = lists.review(context, request)
            result.summary = _summarise(context, review)
            if approval:
                result.list_id = _send(context, review, result.summary, approval)
    except SuspectList as error:
        result.obstacle, result.suspicions = str(error), {error.suspicion}
    except (UnreadableInput, SettingsError, NotStarted) as error:
        result.obstacle = str(error)
    except STORE_ERRORS:
        result.obstacle = _NO_STORE
    return result


def _send(context: Context, review: Review, summary: ReviewSummary, approval: Approval) -> int:
    if list_id := lists.started_with(context, approval.key):  # by a click that was ahead of this
        return list_id
    history, choice = review.history, approval.choice if summary.choices else None
    if approval.fingerprint != summary.fingerprint:
        raise NotStarted("the list has changed since it was checked; look it over again")
    if summary.is_left_to_service:
        raise NotStarted("nothing was added, since the list is there already")
    seen = approval.latest_list
    if choice is Choice.AGAIN and seen is not None and seen < summary.latest_list:
        raise NotStarted("another list has sent this since it was checked; look it over again")
    if not history.mailing.sendable:
        raise NotStarted("no row can be sent")
    if summary.bad.total and not approval.skips_bad:
        raise NotStarted("fix the bad rows, or agree to leave them out")
    if summary.namesakes and not approval.replaces_namesakes:
        raise NotStarted("agree to replace the unfinished list, or give this one another name")
    if summary.choices and not choice:
        raise NotStarted("some have been texted before; choose whether to text them again")
    if choice and not (history.rows(history.going(choice)) or history.resumed or history.replaced):
        raise NotStarted("everyone on the list has been sent this already, or is about to be")
    chosen = replace(review, request=replace(review.request, choice=choice))
    return lists.send(context, chosen, approval.key)


def _summarise(context: Context, review: Review) -> ReviewSummary:
    mailing, history = review.request.mailing, review.history
    going, names = mailing.going, lists.visible_names(context, history)
    namesakes = [each.id for each in history.replaced if each.name == history.name]
    others = sorted({*history.overlapping, *(each.id for each in history.replaced)} - {*namesakes})
    return ReviewSummary(
        description=mailing.description,
        fingerprint=mailing.fingerprint,
        latest_list=max((each.list_id for each in history.same.values()), default=0),
        going=_group(going, lambda row: row.text, samples.ROWS),
        parts=sum(row.parts or 0 for row in going),
        bad=_group(mailing.bad, lambda row: row.error),
        opted_out=_group(review.opted_out, lambda row: None),
        remarks=list(report.remarks(mailing)),
        forecast=review.forecast,
        already_texted=list(report.already_texted(history, names)),
        choices=history.sizes() if history.has_choices else {},
        namesakes=namesakes,
        overlapping=[
            UnfinishedList(n, names[n], history.overlapping[n]) for n in others if n in names
        ],
        resumes=history.resumed.id if history.resumed else None,
        is_left_to_service=history.is_left_to_service,
    )


def _group(
    rows: Sequence[Row], words: Callable[[Row], str | None], most: int = _ROWS_LISTED
) -> RowGroup:
    return RowGroup(len(rows), [(row.number, row.receiver, words(row)) for row in rows[:most]])
