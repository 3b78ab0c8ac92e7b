"""Messages: finding them, and telling what has happened to one. `actions` changes them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import Outcome, Sms
from pswsoap.model.numbers import AUTOMATIC_SENDER
from pswsoap.operations import filters, pauses
from pswsoap.operations.context import Context, InvalidInput, NotFound
from pswsoap.operations.filters import Filter
from pswsoap.rules import Rulebook
from pswsoap.store import nonces, views
from pswsoap.store.database.sql import chunks, digest
from pswsoap.store.outbox import intake
from pswsoap.store.outbox.reply_numbers import ReplyRange
from pswsoap.store.rows import StoredEvent
from pswsoap.store.rows import StoredMessage as StoredMessage
from pswsoap.store.statuses import Status as Status
from pswsoap.store.views import timeline
from pswsoap.store.views.messages import STATUS_GROUPS as STATUS_GROUPS

STATUSES = (*Status, *STATUS_GROUPS)
"""What a filter's status can be."""

_READ_AT_A_TIME = 200
_NONCE_SECONDS = 3600


@dataclass(frozen=True)
class MessageDetails:
    stored: StoredMessage
    timeline: list[timeline.TimelineEntry]
    possible_reports: list[StoredEvent]
    """Reports for its receiver that match no message, if its own outcome is in doubt."""
    pause: pauses.Pause | None
    """The one that it waits for."""
    is_orphaned: bool
    """It waits because its partner is no longer in the settings."""
    default_sender: str | None
    """If it names no sender, the one that the settings give it."""
    account: str | None
    """None where there is only one."""


def read_filter(context: Context, typed: Mapping[str, str | None]) -> Filter:
    return filters.read_filter(context, typed, statuses=STATUSES)


def search(
    context: Context,
    wanted: Filter,
    most: int,
    after: tuple[float, int] | None = None,
    *,
    newest_first: bool = True,
) -> list[StoredMessage]:
    """Return one page. `after` is the `created_at` and `id` of the last on the page before."""
    own, read = context.actor.partners, context.database.read
    return read(views.find_messages, wanted, most, after, newest_first=newest_first, partners=own)


def get(context: Context, reference: str) -> StoredMessage:
    """Look up a message by our reference or the gateway's. Raises `NotFound`."""
    if stored := context.database.read(views.message, reference):
        return stored
    raise NotFound(f"there is no message {quoted(reference)}")


def by_id(context: Context, ids: Sequence[int]) -> Iterator[StoredMessage]:
    for part in chunks(ids, _READ_AT_A_TIME):
        yield from context.database.read(views.messages_by_id, part)


def possible_reports(context: Context, stored: StoredMessage) -> list[StoredEvent]:
    """Return the unmatched reports that may be this message's."""
    return context.database.read(views.possible_reports, stored.id)


def details(context: Context, stored: StoredMessage) -> MessageDetails:
    """Tell what has happened to a message, and what it waits for."""
    is_queued, settings = stored.status == Status.QUEUED, context.settings
    pause = pauses.covering(pauses.in_force(context), pauses.Flow.SENDING, stored.partner)
    account = settings.all_accounts.get(stored.account)
    return MessageDetails(
        stored,
        context.database.read(timeline.of_message, stored),
        possible_reports(context, stored),
        pause if is_queued else None,
        is_queued and not settings.knows(stored.partner),
        None if stored.message.sender or not account else account.sender,
        stored.account if settings.accounts or not account else None,
    )


def is_first_request(context: Context, key: str) -> bool:
    """Tell whether a request with this key is new, for what has no state to show a repeat by."""
    context.require_operator()
    keys = [digest(context.actor.name, key)]
    return context.database.write(nonces.spend, keys, context.now(), _NONCE_SECONDS)[0]


def compose(context: Context, partner: str, to: str, text: str) -> Sms:
    """Build an SMS as a partner would submit it, asking for a reply number if it has any."""
    settings = context.settings
    if partner not in settings.partners:
        raise InvalidInput({"partner": f"there is no partner {quoted(partner)}"})
    sender = AUTOMATIC_SENDER if settings.partners[partner].reply_range else None
    account = settings.first_account(partner)
    try:
        return Sms(
            to, text, sender=sender, region=account.region, gsm_extension=account.gsm_extension
        )
    except InvalidMessage as error:
        raise _as_input_error(error) from None


def submit(context: Context, partner: str, message: Sms) -> str | None:
    """Queue a message under a partner's name and rules. Return its reference."""
    context.require_operator(partner)
    rules = Rulebook(context.settings, partner)
    replies = ReplyRange.of(context.settings.partners[partner])
    try:
        request = intake.SubmitRequest(
            partner, [rules.prepare(message)], reply_range=replies, rules=rules
        )
    except InvalidMessage as error:
        raise _as_input_error(error) from None
    (result,) = context.database.write(intake.submit, request, context.now())
    if result.outcome is not Outcome.ACCEPTED:
        raise InvalidInput({"text": result.detail})
    context.wake(partner)
    return result.reference


def _as_input_error(error: InvalidMessage) -> InvalidInput:
    return InvalidInput({"to" if error.field == "to" else "text": error.rule})
