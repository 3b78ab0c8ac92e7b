"""The delivery rules, as plain records and assertions. It imports nothing from pswsoap.

It is told what partners, the gateway and operators have done and been answered. It does not say
what the service must do next, only what it may not do.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime

NORMAL, SHORT_LIVED, URGENT = range(3)
OPEN_HOURS = range(8, 20)
SENT = {"accepted", "delivered", "failed", "no_report"}
ON_ITS_WAY = {"queued", "sending"}
NOTICES = {
    "rejected": "REJECTD",
    "expired": "EXPIRED",
    "unknown": "UNKNOWN",
    "suppressed": "BARRED",
    "cancelled": "DELETED",
}
KEY_SECONDS, REPEAT_SECONDS, PER_RECEIVER_SECONDS = 7 * 86_400, 1800, 3600
REPLY_SECONDS = 3600
BREAKER = 20  # the rejections that can open it
REPLY_RANGE = "2611200-2611399"
SENDERS = {
    "gateway": ["Acme", "Norway", REPLY_RANGE],
    "sweden": ["Acme", "Sweden", REPLY_RANGE],
    "link": ["Acme", "Link"],
}
MYLINK = "link"
"""The account that carries no tariff, and whose reports name our reference."""


@dataclass(frozen=True)
class Rules:
    """One partner's settings."""

    has_hours: bool = False
    daily_parts: int | None = None
    per_receiver: int | None = None
    max_tariff: int = 500
    rate: float | None = None
    resend_unknown: bool = False
    accounts: tuple = ("gateway",)

    def accounts_for(self, sender, tariff):
        """Those that can carry a message, in the order that they are tried."""
        entry = REPLY_RANGE if sender == "AUTO" else sender
        theirs = (each for each in self.accounts if not sender or entry in SENDERS[each])
        return [each for each in theirs if not (tariff and each == MYLINK)]

    def are_open(self, now):
        return not self.has_hours or datetime.fromtimestamp(now, UTC).hour in OPEN_HOURS


@dataclass
class Attempt:
    """A message on its way to the gateway."""

    to: str
    account: str
    outcome: str
    """What the worker hears."""
    reference: str | None
    """The gateway's, if it took the message. It may have, though the outcome is `unknown`."""
    is_recorded: bool = False
    reports: set = field(default_factory=set)
    at: float = 0
    follows: set = field(default_factory=set)
    """The references of the messages that had surely been sent by then."""

    @property
    def may_have_sent(self):
        """As far as the service can know."""
        return not self.is_recorded or self.outcome in ("accepted", "unknown")


@dataclass(eq=False)
class Message:
    reference: str
    submitter: str
    to: str
    text: str
    priority: int
    tariff: int
    due: float | None
    """If it is deferred."""
    expires: float
    client_reference: str | None
    sender: str | None
    """As it was submitted."""
    account: str | None = None
    moves: int = 0
    """How many changes of account have been seen in its history."""
    number: str | None = None
    """Its reply number."""
    frees_number: bool = False
    """It has been answered, or its number has gone to a later message."""
    partner: str = ""
    admitted: float = -math.inf
    attempts: list = field(default_factory=list)
    copies_asked: int = 0
    is_cancelled: bool = False
    is_withdrawn: bool = False
    is_surely_sent: bool = False

    def accounts(self, rules):
        return rules.accounts_for(self.sender, self.tariff)

    @property
    def wants_number(self):
        return self.sender == "AUTO"

    @property
    def is_scheduled(self):
        """It has yet to be judged as it falls due."""
        return self.due is not None and self.admitted == -math.inf

    @property
    def place(self):
        """Messages with the same place leave in order. A deferred one has none."""
        return None if self.due else (self.partner, self.to, self.priority)


@dataclass
class Answer:
    """What a request was told, and for how long its retries must be told the same."""

    references: list
    until: float


class Model:
    def __init__(self, now):
        self.now = now
        self.messages = {}
        """By reference, in the order that they were acknowledged."""
        self.acknowledged = set()
        """Every reference that has been given, also those that a restore has lost."""
        self.answers = {}
        """By partner and key."""
        self.pauses = set()
        """Pairs of a flow and a partner, or None for all."""
        self.opt_outs = {}
        """By partner and person, the partner that the opt-out has been handed to, if any."""
        self.ever_stopped = set()
        self.used = Counter()
        """Of `daily_parts`, by partner and day. NaN where the clock has come back to a day."""
        self.failing = set()
        """The accounts that have given an attempt any other outcome than `accepted`."""
        self.rejections = Counter()
        """By account."""
        self.counters = Counter()
        self.owed = []
        """What partners must be told: texts, or a state with our reference and the attempt."""
        self.excused = set()
        """Those of them that a restore may have lost."""
        self.told = set()
        self.ties = {}
        """By the text of a reply, the reference of the message that it was tied to."""
        self._ids = {}

    def set_clock(self, now):
        for key in [key for key, answer in self.answers.items() if answer.until <= now]:
            del self.answers[key]
        for partner, day in list(self.used):
            if day < _day(self.now):  # whose totals may have been dropped
                self.used[partner, day] = math.nan
        self.now = now

    # Into the queue.

    def admit(self, message, partner, rules, statuses, as_of=None):
        """The service has queued a message, by whatever path. The rules must have allowed it."""
        at = self.now if as_of is None else min(as_of, self.now)
        self.store(message, partner, rules)
        if rules.daily_parts is not None:
            is_today = _day(at) == _day(self.now)
            self.used[partner, _day(at)] += 1 if is_today else math.nan
            assert not self.used[partner, _day(at)] > rules.daily_parts, f"{message}: daily_parts"
        if rules.per_receiver is not None:
            recent = [
                each
                for each in self.messages.values()
                if (each.partner, each.to) == (partner, message.to)
                and (each is not message or as_of is None)
                and at - PER_RECEIVER_SECONDS < each.admitted <= at
                and statuses.get(each.reference) not in ("rejected", "suppressed")
            ]
            assert len(recent) < rules.per_receiver, f"{message} was queued against per_receiver"
        if as_of is None:
            message.admitted = at

    def store(self, message, partner, rules):
        """This is all that is asked of a scheduled message before it falls due."""
        assert rules, f"{message} was queued for a partner that is not in the settings"
        assert message.tariff <= rules.max_tariff, f"{message} was queued against max_tariff"
        message.partner = partner
        self.messages[message.reference] = message

    def give_number(self, message, number, statuses):
        """No other message to the person may be waiting for an answer on that number."""
        for each in self._from(number, message.to):
            status = statuses[each.reference]
            is_recent = status in SENT and self.now - each.attempts[-1].at < REPLY_SECONDS
            is_reserved = not each.frees_number and (is_recent or status in ON_ITS_WAY)
            assert not is_reserved, f"{message} was given the number of {each}"
            each.frees_number |= status in SENT
        message.number = number

    def acknowledge(self, message, rules, statuses):
        assert message.accounts(rules), f"{message} was taken, though no account can carry it"
        if message.is_scheduled:
            self.store(message, message.submitter, rules)
        else:
            self.admit(message, message.submitter, rules, statuses)
        self.acknowledged.add(message.reference)
        self.counters["queued"] += 1

    def check_retry(self, first, references, has_key, statuses):
        """It gets the first answer, but a message that its partner has withdrawn needs a key."""
        for before, now in zip(first.references, references, strict=True):
            is_withdrawn = (
                statuses.get(before) == "cancelled" and self.messages[before].is_withdrawn
            )
            assert (now == before) == (has_key or not is_withdrawn), f"{before} became {now}"

    def used_today(self, partner):
        return self.used[partner, _day(self.now)]

    def has_no_room(self, partner, rules):
        return not self.used_today(partner) < rules.daily_parts

    def move(self, old, new):
        """All but the messages, of which the rules may leave some."""
        self.pauses |= {(flow, new) for flow, partner in self.pauses if partner == old}
        for (partner, person), heir in list(self.opt_outs.items()):
            if partner == old and heir != new:
                self.opt_outs[old, person], self.opt_outs[new, person] = new, None
        for (partner, key), answer in list(self.answers.items()):
            if partner == old:
                self.answers.setdefault((new, key), answer)

    def restore(self, events, unsent):
        """The backup was made when this many events were owed. These messages are lost unsent."""
        self.excused.update(self.owed[events:])
        for key, answer in list(self.answers.items()):
            if any(answer.references) and unsent.issuperset(filter(None, answer.references)):
                del self.answers[key]

    # Out of the queue.

    def obstacle(self, message, rules):
        """What must keep a message from leaving now, if anything."""
        found = {
            "a partner that is not in the settings": rules is None,
            "a pause": self.is_paused("sending", message.partner),
            "an opt-out": (message.partner, message.to) in self.opt_outs,
            "the hours": rules and message.priority < URGENT and not rules.are_open(self.now),
            "its schedule": message.due is not None and self.now < message.due,
            "its time to live": self.now >= message.expires,
            "a cancellation": message.is_cancelled,
            "having no account": rules and not message.accounts(rules),
        }
        return next((name for name, applies in found.items() if applies), None)

    def is_paused(self, flow, partner):
        return bool({(flow, None), (flow, partner)} & self.pauses)

    def earlier(self, message):
        """Those that were submitted before it, and share an order with it."""
        before = itertools.takewhile(lambda each: each is not message, self.messages.values())
        return [each for each in before if each.place == message.place and each.place]

    def may_leave(self, message, rules, statuses):
        is_first = not any(statuses[each.reference] in ON_ITS_WAY for each in self.earlier(message))
        return is_first and not self.obstacle(message, rules)

    def check_reserved(self, batch, passed_over, statuses):
        """`passed_over` could have left too."""
        for message in batch:
            ahead = [e for e in self.earlier(message) if statuses[e.reference] in ON_ITS_WAY]
            assert not ahead, f"{message} was reserved while {ahead} had not left"
            higher = [each for each in passed_over if each.priority > message.priority]
            assert not higher, f"{higher} waited behind {message}"

    def leave(self, message, text, sender, rules, attempt, statuses):
        """The first byte of an attempt is on its way."""
        obstacle = self.obstacle(message, rules)
        assert not obstacle, f"{message} left against {obstacle}"
        assert text == message.text, f"{message} was altered"
        assert not message.is_scheduled, f"{message} left without being judged"
        assert sender == (message.number or message.sender), f"{message} left from {sender}"
        assert sender != "AUTO", f"{message} has no reply number"
        accounts = message.accounts(rules)
        assert attempt.account in accounts, f"{message} may not leave by {attempt.account}"
        assert attempt.account == message.account, f"{message} left by another account's worker"
        skipped = set(accounts[: accounts.index(attempt.account)]) - self.failing
        may_stay = message.attempts or self.rejections[attempt.account] >= BREAKER  # as a trial
        assert may_stay or not skipped, f"{message} passed by {skipped} for no reason"
        assert not message.is_surely_sent, f"{message} was sent after it had been accepted"
        copies = sum(each.may_have_sent for each in message.attempts)
        assert copies <= message.copies_asked, f"{message} may have been sent twice"
        for each in self.earlier(message):
            has_had_its_turn = each.attempts or statuses[each.reference] not in ON_ITS_WAY
            assert has_had_its_turn, f"{message} overtook {each}"
        attempt.at = self.now
        attempt.follows = {key for key, status in statuses.items() if status in SENT}
        message.attempts.append(attempt)

    def record(self, message, attempt):
        """The worker has stored what it heard."""
        attempt.is_recorded = True
        self.counters[attempt.outcome] += 1
        self.rejections[attempt.account] += attempt.outcome == "rejected"
        message.is_surely_sent |= attempt.outcome == "accepted" and attempt is message.attempts[-1]
        if attempt.outcome != "accepted":
            self.failing.add(attempt.account)

    def check_failover(self, message, attempt, rules):
        """A first attempt that sent nothing is followed by one on an account that works."""
        others = set(message.accounts(rules)) - self.failing
        if others and attempt.outcome == "not_sent" and message.attempts == [attempt]:
            assert message.account != attempt.account, f"{message} did not move on to {others}"

    def reroute(self, message, account, history, in_force):
        """A message is found on another account. `in_force` are the rules that may have done it."""
        way = [message.account] + [new for _, new in history[message.moves :]]
        assert history[message.moves :] == list(itertools.pairwise(way)), f"{message}: {history}"
        assert way[-1] == account, f"{message} moved to {account} with no record"
        in_doubt = [each for each in message.attempts if each.may_have_sent]
        has_answered = any(each.account == account and each.is_recorded for each in in_doubt)
        if in_doubt and not (message.is_surely_sent and has_answered):
            assert len(in_doubt) <= message.copies_asked, f"{message} moved, and may have been sent"
            is_taken_away = any(message.account not in message.accounts(e) for e in in_force)
            assert is_taken_away, f"{message} left the account that may have sent it"
        message.account, message.moves = account, len(history)

    # Towards the partners.

    def tie(self, text, person, number, reference, statuses):
        """A reply has been tied to a message, or with None to none."""
        theirs = self._from(number, person)
        sent = [each for each in theirs if statuses[each.reference] in SENT]
        if reference is None:
            assert not sent, f"{text} was not tied to any of {sent}"
            return
        message = self.messages[reference]
        assert message in theirs, f"{text} was tied to {message}, which had another number"
        may_have_left = any(each.may_have_sent for each in message.attempts)
        assert may_have_left or statuses[reference] == "sending", f"{text}: {message} was not sent"
        later = [each for each in sent if reference in each.attempts[-1].follows]
        assert not later, f"{text} was tied to {message}, and not to {later}"
        message.frees_number = True
        self.ties[text] = reference
        self.owed.append(text)

    def _from(self, number, person):
        return [
            each for each in self.messages.values() if (each.number, each.to) == (number, person)
        ]

    def tell(self, id_, event, client_reference, is_taken):
        """A partner is offered an event, perhaps not for the first time."""
        about = self.messages.get(self.ties.get(event) if isinstance(event, str) else event[1])
        assert not about or client_reference == about.client_reference, f"{event}: wrong id"
        if isinstance(event, str) and event in self.owed:
            assert self._ids.setdefault(event, id_) == id_, f"{event} came under two ids"
            line = event.rstrip("0123456789")
            ahead = {each for each in self.owed[: self.owed.index(event)] if line in each}
            assert ahead <= {*self._ids, *self.excused}, f"{event} was first tried before {ahead}"
        elif event[0] in ("DELIVRD", "UNDELIV"):
            assert event in [each[:2] for each in self.owed], f"{event} is another's report"
        if is_taken:
            self.told.add(event)

    def check_told(self, outbox):
        """A report is owed only if the store has learnt the gateway's reference."""
        for event in set(self.owed) - self.excused:
            if isinstance(event, str):
                assert event in self.told, f"{event} was never forwarded"
            elif stored := outbox.get(event[1]):
                is_known = event[2] in (None, (stored.account, stored.gateway_reference))
                assert event[:2] in self.told or not is_known, f"{event} was never forwarded"

    # After every step.

    def check(self, outbox):
        assert outbox.keys() == self.messages.keys(), "a message was lost, or made unasked"
        for reference, stored in outbox.items():
            message, status = self.messages[reference], stored.status
            assert (stored.message.to, stored.message.text) == (message.to, message.text)
            assert stored.client_reference == message.client_reference
            taken = [e for e in message.attempts if e.reference and e.account == stored.account]
            references = {None, *(each.reference for each in taken)}
            assert stored.gateway_reference in references, f"{message} has another's reference"
            states = {state for each in taken for state in each.reports}
            is_possible = {
                "accepted": taken,
                "delivered": "DELIVRD" in states,
                "failed": "UNDELIV" in states,
                "unknown": message.attempts,
                "rejected": message.attempts or message.is_scheduled,
                "cancelled": message.is_cancelled,
                "suppressed": message.to in self.ever_stopped,
                "expired": message.expires < math.inf,
            }
            assert is_possible.get(status, True), f"{message} is wrongly {status}"
            assert status in SENT or not message.is_surely_sent, f"{message} has become {status}"
            message.is_surely_sent = status in SENT
            if "earlier message" in (stored.cause or ""):
                ahead = (outbox[each.reference].status for each in self.earlier(message))
                assert ON_ITS_WAY.intersection(ahead), f"{message} waits for nothing"


def _day(time):
    return int(time // 86_400)
