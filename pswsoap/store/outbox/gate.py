"""The gate that every message passes twice: into the queue, and out of it.

Invariants:
- Whatever makes a message `queued` for a partner calls `Admission.admit`: a submission, a list,
  a resend, and a move to another partner. A retry of an attempt that sent nothing is not admitted
  again, since the message has not left the queue.
- A scheduled message is stored without being admitted: it uses no cap and no reply number, and an
  opt-out leaves it alone. `admit_due` admits it when it falls due, by the settings of that day.
  Only admitted messages are reserved, or blocked.
- `Departure.obstacles` is asked when a message is reserved, and again right before its first byte
  on each route.
- A queued message is in the queue of one account, and leaves only by that. `Departure` chooses
  another: after an attempt that may have been taken, only if the settings take this one away.
- A partner that is not in the settings has no rules to judge by, so nothing of its passes.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, func, select, true, update

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message
from pswsoap.model.priority import Priority
from pswsoap.model.records import message_from_record, to_record
from pswsoap.model.secrecy import masked
from pswsoap.rules import Moment, Refused, Rulebook, Rulebooks, RuleRefusal
from pswsoap.settings import Policy
from pswsoap.store import blocking, pauses
from pswsoap.store.blocking import Block, Reason, blocked_by
from pswsoap.store.database.schema import messages, usage_open
from pswsoap.store.database.sql import from_json, to_json
from pswsoap.store.outbox import opt_outs, outages, rejection_breaker
from pswsoap.store.outbox.quotas import Quotas
from pswsoap.store.outbox.rejection_breaker import RejectionBreaker, Traits, traits_of
from pswsoap.store.outbox.reply_numbers import NumberAssigner, ReplyRange
from pswsoap.store.pauses import Flow
from pswsoap.store.rows import MessageRow
from pswsoap.store.statuses import Change

LONG_QUEUE = 500
"""Messages do not return to an account that has more than this many due."""

_m = messages.c
_PRIORITIES = {each.value: each for each in Priority}


@dataclass(frozen=True, kw_only=True)
class OutgoingMessage(MessageRow):
    """A message as the gate and the dispatcher need it."""

    receiver: str
    expires_at: float | None
    list_id: int | None
    deferred: bool | None
    admitted: bool
    resent_at: float | None
    doubts: int
    is_secret: bool
    is_behind: bool
    is_trial: bool
    message: Message
    """With its real content, also if that is secret."""
    _accounts: list[str] = field(default_factory=list, compare=False)

    @classmethod
    def from_row(cls, row: Sequence[Any]) -> Self:
        """Build it from a row of `OUTGOING`."""
        self = object.__new__(cls)  # a frozen class's own constructor is several times slower
        values = vars(self)
        values.update(zip(_SELECTED, row, strict=True))
        values["message"] = message_from_record(from_json(values["message"]))
        values["priority"], values["_accounts"] = _PRIORITIES[values["priority"]], []
        return self

    @property
    def traits(self) -> Traits:
        return traits_of(self.account, self.partner, self.message)

    @property
    def obeys_breaker(self) -> bool:
        """Whether the rejection breaker may block it. A higher priority is tried regardless."""
        return self.priority is Priority.NORMAL

    def accounts(self, rules: Rulebook) -> list[str]:
        """Return the accounts that it may leave by. After an `unknown` attempt it keeps its own.

        The answer is kept, since it was read for one batch, and a batch's rules do not change.
        """
        if not self._accounts:
            found = rules.accounts_for(self.message)
            keeps_own = self.doubts and self.account in found
            self._accounts.extend([self.account] if keeps_own else found)
        return self._accounts


_SELECTED = {
    "message": func.coalesce(_m.secret, _m.payload),  # first, for those who need its size
    "is_secret": _m.secret.is_not(None),
    "is_behind": blocking.IS_BEHIND,
    "is_trial": blocked_by(Reason.TRIAL),
    **{each.name: _m[each.name] for each in fields(OutgoingMessage) if each.name in _m},
}
OUTGOING = select(*_SELECTED.values())


class Admission:
    """Lets messages into the queue by their partners' rules, within one transaction.

    `coming` are all the messages that it may be asked about. Call `save` last.
    """

    def __init__(
        self,
        connection: Connection,
        coming: Iterable[tuple[Rulebook, Iterable[Message]]],
        now: float,
    ) -> None:
        self._now = now
        self._assigner = NumberAssigner(connection, now)
        self._quotas: dict[str, Quotas] = {}
        for rules, theirs in coming:
            if rules.applies(Moment.COMMIT):
                quotas = self._quotas.setdefault(rules.partner, Quotas(connection, rules, now))
                quotas.people.update(message.to for message in theirs)
        for partner in sorted(self._quotas):  # in one order on every node, or two would deadlock
            self._quotas[partner].lock()

    def admit(self, rules: Rulebook, message: Message, as_of: float | None = None) -> None:
        """Count a message towards the caps, or raise `Refused`. `as_of` backdates the count."""
        rules.require_allowed(message)
        if quotas := self._quotas.get(rules.partner):
            quotas.take(message, self._now if as_of is None else min(as_of, self._now))

    def admit_with_reply_number(
        self, rules: Rulebook, numbers: ReplyRange, message: Message, reference: str
    ) -> Message:
        """Like `admit`, for a message that `numbers` serves. Return it with its sender."""
        numbered = self._assigner.choose(numbers, rules.partner, message)
        self.admit(rules, numbered)
        self._assigner.assign(rules.partner, numbered, reference)
        return numbered

    def admit_stored(self, rules: Rulebook, item: OutgoingMessage) -> Message:
        """Admit a message that has fallen due, or is to be resent. Return it with its sender."""
        if item.admitted and rules.is_known:  # one that falls due waits for an account instead
            rules.require_account(item.message)
        numbers = ReplyRange.of(rules.settings)
        if not (numbers and numbers.serves(item.message)):
            self.admit(rules, item.message)
            return item.message
        if item.admitted:
            self._assigner.require_own(numbers, rules.partner, item.message, item.reference)
        return self.admit_with_reply_number(rules, numbers, item.message, item.reference)

    def admit_moved(self, rules: Rulebook, item: OutgoingMessage) -> None:
        """Judge another partner's message as if it had been this one's all along."""
        rules.require_account(item.message)
        if item.admitted:
            self.admit(rules, item.message, as_of=item.resent_at or item.created_at)
        else:
            rules.require_allowed(item.message)

    def save(self) -> None:
        """Write what has been counted towards the caps."""
        for quotas in self._quotas.values():
            quotas.save()


class Discard(NamedTuple):
    """Why a message can never leave."""

    change: Change
    detail: str
    rule: str | None = None
    """The name of the rule that refuses it, if one does."""


class Reroute(NamedTuple):
    """The account that a message must move to, and why."""

    account: str
    reason: str


Obstacle = Discard | Block | Reroute

EXPIRED = Discard(Change.EXPIRE, "its time to live ended in the queue")
SUPPRESSED = Discard(Change.SUPPRESS, opt_outs.SUPPRESSED)
_PAUSED = Block(Reason.PAUSE, cause=pauses.IN_A_PAUSED_LIST)


class Departure:
    """Says whether one partner's messages may leave now, within one transaction."""

    def __init__(self, connection: Connection, rules: Rulebook, now: float, policy: Policy) -> None:
        self._connection = connection
        self._rules = rules
        self._now = now
        self._policy = policy
        in_force = pauses.in_force(connection)
        self.is_open = rules.is_known and not pauses.covering(in_force, Flow.SENDING, rules.partner)
        """False when nothing of the partner's may leave. Its messages need no blocks then."""
        self._paused_lists = {each.scope.list_id for each in in_force if each.scope.list_id}
        self._breakers = rejection_breaker.open_breakers(connection, now)
        self._down = outages.in_force(connection) if len(rules.accounts) > 1 else {}
        self._all_work = not (self._breakers or self._down)
        self._may_delay = rules.applies(Moment.DEPARTURE)
        self._asked_for_trial: set[str] = set()
        self._long_queues: dict[tuple[str, Priority], bool] = {}

    @property
    def may_block_many(self) -> bool:
        """Whether messages that can leave may lie behind a long run of those that cannot."""
        return bool(self._breakers or self._paused_lists)

    def obstacles(self, items: Sequence[OutgoingMessage]) -> dict[int, Obstacle]:
        """Return what keeps each message from leaving, by id. Those not named may leave."""
        discards = _discards(self._connection, self._rules.partner, items, self._now, self._policy)
        return {
            item.id: found
            for item in items
            if (found := discards.get(item.id) or self._block(item) or self._route(item))
        }

    def after_failure(self, item: OutgoingMessage) -> Reroute | None:
        """Choose the next account that works, for a message that its own has not taken."""
        own, accounts = item.account, item.accounts(self._rules)
        at = accounts.index(own)
        for other in accounts[at + 1 :] + accounts[:at]:
            if self._works(item, other):
                words = "is down" if own in self._down else "did not take it"
                return Reroute(other, f"{own} {words}")
        return None

    def outage_block(self, account: str) -> Block | None:
        """Return the block that lasts until an account is back, if it is down."""
        if account not in self._down:
            return None
        detail = f"{account} is down: {self._down[account].reason}"
        return Block(Reason.BREAKER, detail, name=rejection_breaker.outage_key(account))

    def _block(self, item: OutgoingMessage) -> Block | None:
        now = self._now
        if not self.is_open or item.list_id in self._paused_lists:
            return _PAUSED
        if item.deferred and (due := scheduled_time(item.message)) > now:
            # The clock has been set back.
            return Block(Reason.RULE, until=due)
        if self._may_delay and (delay := self._rules.delay(item.message, now, item.priority)):
            return Block(Reason.RULE, delay.reason, delay.until, delay.rule)
        return blocking.BEHIND if item.is_behind else None

    def _route(self, item: OutgoingMessage) -> Block | Reroute | None:
        """Choose the first account that works. If none does, a message stays where it is.

        One that has been tried does not leave an account that works: an earlier one may fail it.
        """
        try:
            own, accounts = item.account, item.accounts(self._rules)
        except InvalidMessage as error:  # the settings have changed, and may change again
            return Block(Reason.UNROUTABLE, f"it no longer fits the settings ({error})")
        if own not in accounts:
            return Reroute(accounts[0], f"the settings have changed, and rule out {own}")
        if item.is_trial or (self._all_work and own == accounts[0]):
            return None
        working = (account for account in accounts if self._works(item, account))
        chosen, breaker = next(working, own), self._breaker(item, own)
        if breaker and item.obeys_breaker and (chosen == own or self._is_for_trial(item, breaker)):
            return Block(Reason.BREAKER, f"blocked: {breaker.reason}", name=breaker.trait)
        if chosen == own:
            return None
        if breaker:
            return Reroute(chosen, f"{own} rejects messages like it")
        if own in self._down:
            return Reroute(chosen, f"{own} is down")
        if item.attempts or self._has_long_queue(chosen, item.priority):
            return None
        return Reroute(chosen, f"{chosen} is preferred, and is working")

    def _works(self, item: OutgoingMessage, account: str) -> bool:
        return account not in self._down and not self._breaker(item, account)

    def _has_long_queue(self, account: str, priority: Priority) -> bool:
        """Whether an account has plenty to send. If it fails again, few must then move again."""
        if (account, priority) not in self._long_queues:
            theirs = select(_m.id).filter_by(partner=self._rules.partner, account=account)
            due = theirs.where(_m.admitted == true(), _m.send_at <= self._now)
            beyond = due.filter_by(priority=priority.value).offset(LONG_QUEUE).limit(1)
            self._long_queues[account, priority] = self._connection.scalar(beyond) is not None
        return self._long_queues[account, priority]

    def _breaker(self, item: OutgoingMessage, account: str) -> RejectionBreaker | None:
        """Return an open breaker that keeps a message off an account."""
        if not self._breakers:
            return None
        traits = traits_of(account, item.partner, item.message)
        return next((each for each in self._breakers if each.covers(traits, self._now)), None)

    def _is_for_trial(self, item: OutgoingMessage, breaker: RejectionBreaker) -> bool:
        """Whether to keep an untried message back. If all moved on, no trial could close it."""
        if item.attempts or breaker.trait in self._asked_for_trial:
            return False
        self._asked_for_trial.add(breaker.trait)
        return rejection_breaker.awaits_trial(self._connection, breaker, self._now)


def admit_again(
    connection: Connection, ids: Sequence[int], rules: Rulebooks, now: float, policy: Policy
) -> dict[int, RuleRefusal]:
    """Admit another copy of each message, a few hundred at most. Return the refusals, by id.

    The caller has locked them, and queues those that are not refused.
    """
    return _admit_stored(connection, load(connection, ids), rules, now, policy)


def fits_again(connection: Connection, rules: Rulebooks) -> bool:
    """Return whether these settings can carry one of the latest messages that were unroutable.

    A process with other settings has then blocked it.
    """
    latest = select(_m.id).where(blocked_by(Reason.UNROUTABLE)).order_by(_m.id.desc()).limit(10)
    for item in load(connection, connection.scalars(latest).all()):
        with suppress(InvalidMessage):
            return bool(rules[item.partner].accounts_for(item.message))
    return False


def _admit_stored(
    connection: Connection,
    items: Sequence[OutgoingMessage],
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> dict[int, RuleRefusal]:
    by_partner: dict[str, list[OutgoingMessage]] = {}
    for item in items:
        by_partner.setdefault(item.partner, []).append(item)
    coming = [(rules[name], [i.message for i in theirs]) for name, theirs in by_partner.items()]
    admission, refusals = Admission(connection, coming, now), {}
    for name, theirs in by_partner.items():
        discards = _discards(connection, name, theirs, now, policy)
        for item in theirs:
            try:
                if discard := discards.get(item.id):
                    raise Refused(_REFUSAL_FOR[discard])
                if (message := admission.admit_stored(rules[name], item)) is not item.message:
                    _rewrite(connection, item, message)
            except Refused as error:
                refusals[item.id] = error.refusal
    admission.save()
    if admitted := [item.id for item in items if item.id not in refusals]:
        passed = update(messages).where(_m.id.in_(admitted))
        connection.execute(passed.values(admitted=True, resent_at=now))
    return refusals


def admit_due(
    connection: Connection,
    items: Sequence[OutgoingMessage],
    rules: Rulebooks,
    now: float,
    policy: Policy,
) -> dict[int, Discard]:
    """Admit scheduled messages that have fallen due. Return, by id, why the others must end.

    The caller has locked them.
    """
    return {
        id_: _DISCARD_FOR.get(why) or Discard(Change.REFUSE, str(Refused(why)), why.rule)
        for id_, why in _admit_stored(connection, items, rules, now, policy).items()
    }


def _rewrite(connection: Connection, item: OutgoingMessage, numbered: Message) -> None:
    """Store a message with its reply number, which is also the sender that the usage shows."""
    content = content_columns(numbered, is_secret=item.is_secret)
    connection.execute(update(messages).filter_by(id=item.id).values(content))
    measured = update(usage_open).filter_by(message_id=item.id)
    connection.execute(measured.values(sender=numbered.sender))


def content_columns(message: Message, *, is_secret: bool) -> dict[str, str | None]:
    """Return the columns that hold a message's content."""
    payload = to_json(to_record(message))
    if is_secret:
        return {"payload": to_json(to_record(masked(message))), "secret": payload}
    return {"payload": payload, "secret": None}


_REFUSAL_FOR = {
    EXPIRED: RuleRefusal("ttl", "its time to live has ended", "ttl"),
    SUPPRESSED: RuleRefusal("opt_out", opt_outs.SUPPRESSED, "opt_out"),
}
_DISCARD_FOR = {refusal: discard for discard, refusal in _REFUSAL_FOR.items()}


def load(connection: Connection, ids: Sequence[int]) -> list[OutgoingMessage]:
    """Read messages whose text has not been erased, a few hundred at most, the oldest first."""
    rows = connection.execute(OUTGOING.where(_m.id.in_(ids)).order_by(_m.id)) if ids else ()
    return [OutgoingMessage.from_row(row) for row in rows]


def _discards(
    connection: Connection,
    partner: str,
    items: Sequence[OutgoingMessage],
    now: float,
    policy: Policy,
) -> dict[int, Discard]:
    """Return, by id, why those of the messages that have expired or are suppressed must end."""
    late = (item.id for item in items if item.expires_at is not None and item.expires_at <= now)
    suppressed = opt_outs.to_suppress(connection, partner, items, policy)
    return dict.fromkeys(suppressed, SUPPRESSED) | dict.fromkeys(late, EXPIRED)


def is_scheduled(message: Message, now: float) -> bool:
    """Whether a message is for a later time, and so is not to be admitted yet."""
    return scheduled_time(message) > now


def scheduled_time(message: Message) -> float:
    """Return the time that a message is deferred to, or 0."""
    return message.deliver_at.timestamp() if message.deliver_at else 0
