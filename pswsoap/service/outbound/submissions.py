"""Taking partners' messages: checked, committed, and only then answered."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from itertools import compress

from sqlalchemy import Connection

from pswsoap.adapters import capabilities
from pswsoap.adapters.messages import Draft, Submission
from pswsoap.endpoints.handlers import Answer
from pswsoap.endpoints.http import Request
from pswsoap.errors import InvalidMessage, OutcomeUnknown, Unavailable
from pswsoap.model import Message, Outcome
from pswsoap.model.messages import with_options
from pswsoap.model.results import Verdict
from pswsoap.service.committer import Committer
from pswsoap.service.metrics import Metrics
from pswsoap.service.outbound.keys import key_of
from pswsoap.service.outbound.logons import Logons
from pswsoap.service.tally import Tally
from pswsoap.settings import PartnerSettings, Settings
from pswsoap.store.database import CommitUncertain, StoreUnavailable
from pswsoap.store.outbox import dialogues, intake
from pswsoap.store.outbox.intake import Order
from pswsoap.store.outbox.retries import EarlierAnswer

log = logging.getLogger(__name__)

_RECOUNT_SECONDS = 5
# The balance is that of the one account behind all partners, so it is none of theirs to see.
_QUERY_ANSWER = "Not available through this relay."


def admit(message: Message, partner: PartnerSettings, settings: Settings) -> Message:
    """Return the message as it will be queued, or raise `InvalidMessage`."""
    if message.tariff > partner.max_tariff:
        limit = f"at most {partner.max_tariff} øre" if partner.max_tariff else "nothing"
        raise InvalidMessage("tariff", f"this logon may charge {limit}; see its max_tariff setting")
    for field, name in (("sender", message.sender), ("short_code", message.short_code)):
        if name and not _may_send_as(partner, name):
            raise InvalidMessage(field, f"{name!r} is not among this logon's senders")
    # The time is kept here, so the route need not carry it.
    outgoing = with_options(message, deliver_at=None) if message.deliver_at else message
    interfaces = [route.interface for route in settings.gateway.routes]
    if all(capabilities.obstacle(interface, outgoing) for interface in interfaces):
        raise capabilities.no_fit(interfaces, outgoing)
    if not message.sender and (sender := _default_sender(partner, settings)):
        return with_options(message, sender=sender)
    return message


def _default_sender(partner: PartnerSettings, settings: Settings) -> str | None:
    """Naming no sender must not be a way to one that the partner may not name."""
    if partner.sender or not partner.senders or settings.gateway.sender in partner.senders:
        return partner.sender
    return partner.senders[0]


def _may_send_as(partner: PartnerSettings, name: str) -> bool:
    if partner.senders is None or name in partner.senders or name == partner.sender:
        return True
    numbers = partner.reply_range
    return bool(numbers and (name.upper() == dialogues.AUTOMATIC_SENDER or numbers.covers(name)))


class Submissions:
    def __init__(
        self,
        settings: Settings,
        committer: Committer,
        metrics: Metrics,
        wake: Callable[[str], None],
        logons: Logons,
    ) -> None:
        self.logons = logons
        self._settings = settings
        self._committer = committer
        self._metrics = metrics
        self._wake = wake
        self._tally = Tally(self._announce)
        self._lengths: dict[str, int] = {}
        self._counted_at: dict[str, float] = {}

    async def __call__(self, submission: Submission, request: Request) -> Answer:
        logon = submission.username, submission.password
        name, partner = await self.logons.identify(request, *logon)
        queries = [_QUERY_ANSWER] * len(submission.queries)
        if not submission.drafts:
            return Answer([], queries)
        order = await request.work(self._order, name, partner, submission, request)
        verdicts = await self._commit(order)
        self._tally.add([(name, submission.interface, each) for each in _outcomes(verdicts)])
        return Answer(verdicts, queries)

    def _announce(self, counts: Counter[tuple[str, str, str]]) -> None:
        lines: dict[tuple[str, str], dict[str, int]] = {}
        for (name, interface, outcome), count in counts.items():
            self._metrics.submitted.labels(name, interface, outcome).inc(count)
            lines.setdefault((name, interface), {})[outcome] = count
        for (name, interface), outcomes in lines.items():
            self._wake(name)
            log.info("Took messages", extra={"partner": name, "by": interface, **outcomes})

    def _order(
        self, name: str, partner: PartnerSettings, submission: Submission, request: Request
    ) -> Order:
        numbers = partner.reply_range
        return Order(
            name,
            [self._checked(draft, partner) for draft in submission.drafts],
            key_of(submission, request, partner),
            dialogues.ReplyRange(numbers.first, numbers.last, partner.reply_hours * 3600)
            if numbers
            else None,
        )

    def _checked(self, draft: Draft, partner: PartnerSettings) -> Message | Verdict:
        gateway = self._settings.gateway
        try:
            message = draft.build(region=gateway.region, gsm_extension=gateway.gsm_extension)
            return admit(message, partner, self._settings)
        except InvalidMessage as error:
            return Verdict(Outcome.REJECTED, detail=str(error))

    async def _commit(self, order: Order) -> list[Verdict]:
        try:
            verdicts = await self._committer.commit(self._store, order)
        except StoreUnavailable as error:
            log.error("Refused a submission: %s", error, extra={"partner": order.partner})
            raise Unavailable("The store is unavailable. Nothing was taken; try again.") from None
        except CommitUncertain as error:
            log.error("A submission is in doubt: %s", error, extra={"partner": order.partner})
            raise OutcomeUnknown(
                "The store failed while committing. A retry is safe only under an Idempotency-Key."
            ) from None
        if verdicts is None:
            most = self._settings.dispatch.max_queue
            log.warning("Refused a submission: the queue is full", extra={"partner": order.partner})
            raise Unavailable(f"The queue is full ({most} messages). Nothing was taken; try later.")
        return verdicts

    def _store(self, connection: Connection, orders: list[Order]) -> list[list[Verdict] | None]:
        """None for an order that there is no room for. A retry is answered even then."""
        now = self._committer.now()
        for partner in {order.partner for order in orders}:
            self._recount(connection, partner, orders)
        fitting = [self._takes_room(order) for order in orders]
        answers = iter(intake.submit_all(connection, [*compress(orders, fitting)], now))
        return [
            next(answers) if fits else intake.earlier_answer(connection, order, now)
            for order, fits in zip(orders, fitting, strict=True)
        ]

    def _recount(self, connection: Connection, partner: str, orders: list[Order]) -> None:
        """Counting is slow, so between counts the queue is taken to have only grown."""
        adding = sum(order.size for order in orders if order.partner == partner)
        is_fresh = time.monotonic() < self._counted_at.get(partner, -math.inf) + _RECOUNT_SECONDS
        if not is_fresh or self._lengths[partner] + adding > self._settings.dispatch.max_queue:
            self._lengths[partner] = intake.queue_length(connection, partner)
            self._counted_at[partner] = time.monotonic()

    def _takes_room(self, order: Order) -> bool:
        length = self._lengths[order.partner] + order.size
        if order.size and length > self._settings.dispatch.max_queue:
            return False
        self._lengths[order.partner] = length
        return True


def _outcomes(verdicts: list[Verdict]) -> list[str]:
    is_retry = isinstance(verdicts, EarlierAnswer)
    return ["repeated" if is_retry else each.outcome.value for each in verdicts]
