"""Starting a reviewed list: its rows are staged, and then one transaction begins it."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sqlalchemy import Connection

from pswsoap.bulk.sending import history_search, report
from pswsoap.bulk.sending.history import Choice
from pswsoap.bulk.sending.review import Review
from pswsoap.errors import PswsoapError
from pswsoap.formatting import counted
from pswsoap.model.records import to_record
from pswsoap.service.outbound import list_feeder
from pswsoap.settings import Policy
from pswsoap.store import audit
from pswsoap.store.audit import AuditEntry
from pswsoap.store.database import Database
from pswsoap.store.database.sql import storable, to_json
from pswsoap.store.outbox import lists, staging
from pswsoap.store.outbox.staging import Staging

_ROWS_AT_A_TIME = 2000
_GAP_SECONDS = 0.01  # lets other writers in
_LONGEST_ERROR = 1000
_SECRET_ERROR = "the reason is not kept, as it may quote a redacted text"


class NotStarted(PswsoapError):
    """The list needs a decision that the operator has not made. Nothing was done."""


def start(database: Database, review: Review, actor: str, key: str, policy: Policy) -> int:
    """Start or resume a list, and return its id. A repeat with the same `key` starts no other."""
    request, now = review.request, database.now()
    options, is_secret = request.options, request.mailing.rules.settings.hides_text
    wanted = Staging(
        id=0,
        ticket=key,
        partner=options.partner,
        actor=actor,
        start_at=request.start_at or now,
        ignores_opt_outs=options.ignores_opt_outs,
        created_at=now,
        by_command=request.by_command,
        template=None if is_secret else options.text and storable(options.text, len(options.text)),
        sender=options.sender,
        plain_punctuation=options.plain_punctuation,
    )
    staged, going = database.write(staging.create, wanted), review.history.going(request.choice)
    try:
        rows = _rows(review, staged, set(going))
        while some := list(islice(rows, _ROWS_AT_A_TIME)):
            database.write(staging.add_rows, some)
            time.sleep(_GAP_SECONDS)
        return database.write(_begin, review, staged, going, policy)
    finally:
        for each in (staged, review.history.twin_staging):  # whichever no list has now
            if each and not database.read(staging.find, id=each.id):
                list_feeder.discard(database, each.id)


def _rows(review: Review, staged: Staging, going: set[int]) -> Iterator[dict[str, Any]]:
    """Yield the rows to stage. A text is kept only beside its receiver, where `forget` finds it."""
    past, mailing = review.history, review.request.mailing
    is_secret, positions = mailing.rules.settings.hides_text, iter(range(len(mailing.sendable)))
    spared = past.unreached
    for row in mailing.rows:
        n = next(positions) if row.message and not row.is_copy else None
        error = row.error and (_SECRET_ERROR if is_secret else storable(row.error, _LONGEST_ERROR))
        yield {
            "number_in_file": row.number,
            "upload_id": staged.id,
            "position": n,
            "receiver": row.receiver,
            "text": row.text if row.message else None,
            "parts": row.parts,
            "error": error,
            "list_key": None if n is None else past.stored_keys.get(n, row.key),
            "payload": to_json(to_record(row.message)) if row.message and n in going else None,
            "spared": (n in spared and n not in going) or None,
        }


def _begin(
    connection: Connection, review: Review, staged: Staging, going: list[int], policy: Policy
) -> int:
    past, choice, now = review.history, review.request.choice, staged.created_at
    wanted = past.to_store(choice)
    lists.take_lock(connection)
    if (repeated := staging.find(connection, ticket=staged.ticket)) and repeated.list_id:
        return repeated.list_id
    if stored := lists.twin(connection, wanted):
        theirs, seen = staging.find(connection, list_id=stored.id), past.twin_staging
        if stored.ended or (theirs and not (seen and seen.id == theirs.id)):
            return stored.id  # somebody else has started or ended it since the review
        # Whoever resumes a list has mended something, and need not wait out the backoff.
        lists.retry_now(connection, stored.id, now)
    versions = lists.unfinished_versions(connection, past.name)
    if any(not each.ended and each.id not in past.lists for each in versions):
        raise NotStarted("another list of this name has begun since the review; review it again")
    stored = stored or lists.create(connection, wanted)
    lists.cancel(connection, [each.id for each in past.superseded], staged.actor, now, policy)
    if past.replaced and choice in (None, Choice.ONLY_NEW):
        late = history_search.texted_meanwhile(connection, past)
        if late and not choice:
            raise NotStarted("the list that this replaces has just texted more; review it again")
        staging.spare(connection, staged, late)
        going = [n for n in going if n not in late]
    staging.attach(connection, staged, stored.id)

    def record(action: str, words: str, changed: int) -> None:
        target = f"list {stored.id}, {stored.name}, {words}"
        reason = report.replacing(past.replaced)
        entry = AuditEntry(action, target, staged.partner, changed, reason)
        audit.record(connection, staged.actor, entry, now)

    if staged.ignores_opt_outs:
        record(
            "ignore opt-outs", f"with {len(review.opted_out):,} opted out", len(review.opted_out)
        )
    sent = len(past.rows(going))
    record("send list", f"{sent:,} of {counted(stored.total, 'row')} for {staged.partner}", sent)
    return stored.id
