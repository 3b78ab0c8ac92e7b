"""The steps that can happen to the service, in any order, with the model watching."""

import itertools
import math
import re
import sys
from collections import Counter, defaultdict
from contextlib import ExitStack, chdir, closing, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from tests.promises import model
from tests.promises.model import NOTICES, ON_ITS_WAY, SENT, Answer, Attempt, Message, Model, Rules
from tests.promises.system import PASSWORD, Batch, Clock, Node, command
from tests.support.commands import write_config

START = datetime(2031, 1, 14, 19, 40, tzinfo=UTC).timestamp()  # twenty minutes before closing time
PEOPLE = ("4790000001", "4790000002", "4790000003")
# The first polls, obeys STOP, and is renamed. The second is pushed to, and has `repeat_minutes`.
NUMBERS = {"erp": "26112", "crm": "26113"}
REPLY_NUMBERS = {"erp": ("2611200", "2611201"), "crm": ("2611300", "2611301")}
LEASE_SECONDS, WEEKS = 10, 21 * 24 * 60  # three, in minutes
OSLO = ZoneInfo("Europe/Oslo")
_QUEUES, _TAKEN = ("mo", "dr"), ("accepted", "taken")
_NO_ACCOUNT = re.compile("cannot go by|account's sender IDs")

nodes = st.integers(0, 1)
roles = st.sampled_from(["erp", "erp", "crm"])
picks = st.integers(0, 7)
"""Counts back from the latest of whatever there is to choose among."""
people = st.sampled_from([PEOPLE[0], *PEOPLE])
outcomes = st.sampled_from(["accepted", "not_sent", "rejected", "unknown", "unknown, but taken"])
accounts = st.sampled_from(list(model.SENDERS))
account_lists = st.sampled_from(
    [("gateway", "link"), ("link", "gateway"), ("gateway",), ("sweden", "link", "gateway")]
) | st.lists(accounts, min_size=1, unique=True).map(tuple)
usual_rules = st.builds(Rules, accounts=account_lists)
rules = st.builds(
    Rules,
    has_hours=st.booleans(),
    daily_parts=st.sampled_from([None, 2, 6]),
    per_receiver=st.sampled_from([None, None, 2]),
    max_tariff=st.sampled_from([500, 0]),
    rate=st.sampled_from([None, None, 2]),
    resend_unknown=st.booleans(),
    accounts=account_lists,
)
mishaps = st.sampled_from(
    [
        *("pause", "STOP", "cancel", "closing time", "end of lease", "move", "report", "restore"),
        *("end of outage", "loss of its account", None),
    ]
)
drafts = st.fixed_dictionaries(
    {"RCV": people},
    optional={
        "TTL": st.sampled_from([15, 60]),
        "TARIFF": st.just(100),
        "DELIVERYTIME": st.sampled_from([2, 90, WEEKS, 18 * WEEKS]),  # minutes from now
        "SND": st.sampled_from(["AUTO", "AUTO", "AUTO", "Acme", "Norway", "Sweden", "Link"]),
    },
)
batches = st.lists(drafts, min_size=1, max_size=3)
appointments = st.sampled_from(["time 1", "time 2"])


@dataclass
class Request:
    role: str
    messages: list
    key: str | None
    is_urgent: bool
    client_reference: str | None

    @property
    def identity(self):
        """What its retries are known by, and for how long."""
        if self.key:
            return self.key, model.KEY_SECONDS
        return (repr(self.messages), model.REPEAT_SECONDS) if self.role == "crm" else (None, 0)


@dataclass(eq=False)
class Flight:
    """A batch between its reservation and its results."""

    batch: Batch
    node: int
    partners: dict
    """The rules that its worker goes by."""
    attempts: list | None = None


class Promises(RuleBasedStateMachine):
    """`new_store` gives a context with the URL of an empty store."""

    def __init__(self, new_store):
        super().__init__()
        self.stack, self.running = ExitStack(), ExitStack()
        self.stack.enter_context(chdir(self.stack.enter_context(TemporaryDirectory())))
        self.url = self.stack.enter_context(new_store())
        self.clock = self.stack.enter_context(Clock(START).installed())
        self.stack.enter_context(self.running)
        self.model = Model(START)
        self.serial = itertools.count(1)
        self.references = defaultdict(itertools.count)  # so each account gives the same ones
        self.turn = 0
        self.names = {"erp": "erp", "crm": "crm"}
        self.former_names, self.moves = [], 0
        self.requests, self.flights, self.lost, self.taken = [], [], [], []
        self.outbox, self.backup, self.nodes = {}, None, []

    @initialize(erp=usual_rules | rules, crm=usual_rules | rules, backlog=batches)
    def start(self, erp, crm, backlog):
        self.rules = {"erp": erp, "crm": crm}
        self._write_settings()
        self._start_nodes()
        for role in self.names:
            self.submit(0, role, [{"RCV": PEOPLE[0]}] * 2 + backlog, has_key=False, is_urgent=False)

    # Partners.

    @rule(
        node=nodes,
        role=roles,
        messages=batches,
        has_key=st.booleans(),
        is_urgent=st.sampled_from([False, False, True]),
        appointment=st.none() | appointments,
    )
    def submit(self, node, role, messages, has_key, is_urgent, appointment=None):
        key = f"key {next(self.serial)}" if has_key else None
        completed = [self._completed(each) for each in messages]
        request = Request(role, completed, key, is_urgent, appointment)
        self.requests.append(request)
        self._submit(node, request)

    @rule(node=nodes, role=roles, person=people, ttl=st.sampled_from([0, 15]))
    def submit_a_notice_and_then_a_code(self, node, role, person, ttl):
        self.submit(node, role, [{"RCV": person, "TTL": ttl}] * 2, has_key=False, is_urgent=False)
        self.submit(node, role, [{"RCV": person}], has_key=True, is_urgent=True)

    @precondition(lambda self: len(self.outbox) < 25)
    @rule(node=nodes, role=roles, outcome=outcomes)
    def run_a_campaign(self, node, role, outcome):
        """It is long enough for rejections to open the breaker."""
        self.submit(node, role, [{"RCV": f"47910000{n:02}"} for n in range(28)], False, False)
        for _ in range(2):
            self.send(node, role, 0, [outcome])

    @precondition(lambda self: self.requests)
    @rule(node=nodes, pick=picks, by_form=st.booleans(), store_is_down=st.booleans())
    def retry(self, node, pick, by_form, store_is_down):
        request = _chosen(self.requests, pick)
        by_form = by_form and bool(request.key) and len(request.messages) == 1
        self._submit(node, request, by_form, store_is_down and pick % 2)

    @precondition(lambda self: self.outbox)
    @rule(node=nodes, pick=picks, submits_again=st.booleans())
    def withdraw(self, node, pick, submits_again):
        message = self._message(pick, {"queued"})
        if message.partner not in self.partners[node]:
            return
        was_queued = self.outbox[message.reference].status == "queued"
        assert (
            self.nodes[node].withdraw(message.partner, message.reference) == 200 or not was_queued
        )
        if was_queued:
            message.is_cancelled = message.is_withdrawn = True
        if submits_again:
            self._look()
            self._submit(node, next(r for r in self.requests if message.text in repr(r.messages)))

    @rule(node=nodes, role=roles, appointment=appointments)
    def withdraw_by_client_reference(self, node, role, appointment):
        partner, statuses = self._name(node, role), self.statuses
        theirs = [
            each
            for each in self.model.messages.values()
            if (each.partner, each.client_reference) == (partner, appointment)
        ]
        assert self.nodes[node].withdraw_all(partner, appointment) == {
            each.reference: statuses[each.reference] in ("queued", "cancelled") for each in theirs
        }
        for message in theirs:
            if statuses[message.reference] == "queued":
                message.is_cancelled = message.is_withdrawn = True

    @rule(
        node=nodes,
        role=roles,
        appointment=appointments,
        count=st.integers(1, 3),
        minutes=st.sampled_from([2, WEEKS]),
        meanwhile=st.sampled_from(["move it", "STOP and START", "ask", "restore", None]),
        fate=outcomes,
    )
    def remind(self, node, role, appointment, count, minutes, meanwhile, fate):
        """Schedule questions, let them fall due, and answer on every number."""
        now = {"RCV": PEOPLE[0], "SND": "AUTO"}
        later = [now | {"DELIVERYTIME": minutes}] * count
        self.submit(node, role, later, False, False, appointment)
        match meanwhile:
            case "move it":
                self.withdraw_by_client_reference(1 - node, role, appointment)
                self._look()
                self.submit(node, role, later, False, False, appointment)
            case "STOP and START":
                for word in ("STOP", "START"):
                    self.stop_or_start(node, PEOPLE[0], word)
                    self._look()
            case "ask":
                self.submit(node, role, [now], has_key=False, is_urgent=True)
                self.send(node, role, 2, ["accepted"])
            case "restore":
                self.back_up()
        self.wait(60 * minutes)
        self.send(node, role, 0, [fate])
        if meanwhile == "restore":
            self.restore(resumes=True)
        for pick in range(2):
            self.answer(node, role, PEOPLE[0], pick)

    @rule(node=nodes, role=roles, is_taken=st.booleans(), is_recorded=st.booleans())
    def forward(self, node, role, is_taken, is_recorded):
        self._forward(node, role, is_taken, is_recorded)

    def _forward(self, node, role, is_taken, is_recorded):
        partner = self._name(node, role)
        if role == "crm":
            events = self.nodes[node].push(partner, is_taken=is_taken, is_recorded=is_recorded)
        else:
            acknowledges = is_taken and is_recorded
            polls = (self.nodes[node].poll(partner, q, acknowledges=acknowledges) for q in _QUEUES)
            events = list(filter(None, polls))
            assert not (events and self.model.is_paused("forwarding", partner))
        for event in events:
            self.model.tell(*event, is_taken)
        return events

    # The dispatcher.

    @rule(node=nodes, role=roles, lowest=st.sampled_from([0, 0, 0, 1, 2]))
    def reserve(self, node, role, lowest):
        self._reserve(node, self._name(node, role), lowest)

    @precondition(lambda self: self.former_names)
    @rule(node=nodes, pick=picks)
    def reserve_for_a_former_name(self, node, pick):
        if flight := self._reserve(node, _chosen(self.former_names, pick), 0):
            self._claim(flight, ["accepted"])

    @precondition(lambda self: self.flights)
    @rule(pick=picks, fates=st.lists(outcomes, min_size=1, max_size=2))
    def claim(self, pick, fates):
        """A batch that one route has not sent is claimed again for the next."""
        flight = _chosen(self.flights, pick)
        if all(each.outcome == "not_sent" for each in flight.attempts or ()):
            self._claim(flight, fates)

    @precondition(lambda self: self.flights)
    @rule(pick=picks)
    def settle(self, pick):
        """After its lease has ended, this is a late answer."""
        self._settle(_chosen(self.flights, pick))

    @rule(
        node=nodes,
        role=roles,
        lowest=st.sampled_from([0, 0, 0, 1, 2]),
        fates=st.lists(outcomes, min_size=1, max_size=2),
        before_the_claim=mishaps,
        before_the_answer=mishaps,
    )
    def send(self, node, role, lowest, fates, before_the_claim=None, before_the_answer=None):
        """Take a batch all the way. Left to chance, few steps would fall between its own."""
        flight = self._reserve(node, self._name(node, role), lowest)
        for mishap, step in (
            (before_the_claim, lambda: self._claim(flight, fates)),
            (before_the_answer, lambda: self._settle(flight)),
        ):
            if flight in self.flights:
                self._meanwhile(mishap, flight, role)
            if flight in self.flights:
                step()

    @rule(node=nodes, role=roles, draft=drafts, fate=outcomes, first=mishaps, second=mishaps)
    def submit_and_send(self, node, role, draft, fate, first, second):
        self.submit(node, role, [draft, {"RCV": PEOPLE[2]}], has_key=False, is_urgent=False)
        self.send(node, role, 0, [fate], first, second)

    @rule(node=nodes, role=roles, fates=st.lists(outcomes, min_size=1, max_size=2))
    def begin_to_send(self, node, role, fates):
        if flight := self._reserve(node, self._name(node, role), 0):
            self._claim(flight, fates)

    @precondition(lambda self: self.flights)
    @rule(pick=picks)
    def lose_an_answer(self, pick):
        """Its process dies, and another takes its place."""
        flight = _chosen(self.flights, pick)
        self.flights.remove(flight)
        self.lost.append(flight)
        self.reload(flight.node)

    @rule(node=nodes, renews=st.booleans())
    def run_timers(self, node, renews):
        if renews:
            self.nodes[node].renew_leases()
        self.nodes[node].keep_time()
        self.nodes[node].run_timers()
        self._note_fallen_due(node)
        self._look(self.partners[node])

    @rule(node=nodes)
    def let_leases_end(self, node):
        self.wait(LEASE_SECONDS + 1)
        self.run_timers(node, renews=False)

    # The accounts.

    @rule(node=nodes, role=roles, sender=st.sampled_from([None, "Acme"]), fate=outcomes)
    def fail_over(self, node, role, sender, fate):
        """One account takes nothing, and then the next has its say."""
        extra = {"SND": sender} if sender else {}
        self.submit(node, role, [{"RCV": each, **extra} for each in PEOPLE * 2], False, False)
        self.send(node, role, 0, ["not_sent"])
        self.send(1 - node, role, 0, [fate])

    @rule(node=nodes, answering=st.sets(accounts, min_size=1))
    def probe(self, node, answering):
        self.wait(31)
        for account in self.nodes[node].accounts:
            self.nodes[node].probe(account, answers=account in answering)

    @rule(role=roles, new=account_lists, everywhere=st.booleans())
    def change_the_accounts(self, role, new, everywhere):
        """An account that no partner names is taken out of the settings."""
        self.change_the_rules(role, replace(self.rules[role], accounts=new), everywhere)

    @rule(
        role=roles,
        order=st.permutations(list(model.SENDERS)),
        is_late=st.booleans(),
        is_taken_away=st.booleans(),
        fates=st.lists(outcomes, min_size=2, max_size=2),
    )
    def resend_what_an_account_may_have_sent(self, role, order, is_late, is_taken_away, fates):
        """Two messages to one person are in doubt, and the account reports on the first."""
        self.change_the_rules(role, Rules(accounts=tuple(order)), everywhere=True)
        self.submit(0, role, [{"RCV": f"47920{next(self.serial):05}"}] * 2, False, is_urgent=True)
        first, _ = list(self.model.messages.values())[-2:]
        if not (flight := self._reserve(0, self.names[role], 2)):
            return
        self._claim(flight, ["accepted" if is_late else "unknown, but taken"])
        if is_late:
            self.let_leases_end(1)
        else:
            self._settle(flight)
            self.probe(0, model.SENDERS)
        self.send(0, role, 2, ["unknown"])
        if self.statuses[first.reference] != "unknown":
            return
        self._resend(first, by_filter=False)
        self._look()
        if is_taken_away:
            other = "crm" if role == "erp" else "erp"  # which keeps it in the settings
            self.change_the_accounts(other, tuple(order), everywhere=False)
            self._take_account_away(role, first.account)
        self._settle(flight)
        self.send(1, role, 2, fates)
        if first.attempts[0].reference:
            self._report(1, first, first.attempts[0], "DELIVRD")
        self.run_timers(1, renews=False)

    @rule(node=nodes, role=roles, is_early=st.booleans())
    def hear_the_same_from_two_accounts(self, node, role, is_early):
        """Each gives one person's message the same reference, and then the same report."""
        self.change_the_rules(role, Rules(accounts=("gateway", "sweden")), everywhere=True)
        serial, earlier = next(self.serial), len(self.taken)
        for account, sender in (("gateway", "Norway"), ("sweden", "Sweden")):
            self.references[account] = itertools.count(1000 * serial)
            draft = {"RCV": f"47930{serial:05}", "SND": sender}
            self.submit(node, role, [draft], has_key=False, is_urgent=True)
            self.send(node, role, 2, ["accepted"], None, "report" if is_early else None)
        for message, attempt in self.taken[earlier:]:
            self._report(node, message, attempt, "DELIVRD")

    # The gateway.

    @precondition(lambda self: self.taken)
    @rule(node=nodes, pick=picks, state=st.sampled_from(["DELIVRD", "UNDELIV"]))
    def report(self, node, pick, state):
        """Before the attempt's result or after it, and perhaps not for the first time."""
        self._report(node, *_chosen(self.taken, pick), state)

    def _report(self, node, message, attempt, state):
        account, theirs, ours = attempt.account, attempt.reference, message.reference
        if account not in self.nodes[node].accounts:
            return
        is_new, is_named = state not in attempt.reports, account == model.MYLINK
        attempt.reports.add(state)
        if is_named:
            self.nodes[node].report_as_mylink(account, attempt.to, theirs, ours, state)
        else:
            self.nodes[node].call_back(account, RCV=attempt.to, REF=theirs, STATE=state)
        is_exact = is_named and message.account == account and ours in self.outbox
        if is_new:
            self.model.owed.append((state, ours, None if is_exact else (account, theirs)))
        self._look()
        if is_new and is_exact:
            assert self.statuses[ours] in ("delivered", "failed"), message

    @rule(node=nodes, role=roles, person=people)
    def write(self, node, role, person):
        """Texts that differ only in their last number have an order to keep."""
        text = f"Fra {person} til {self._name(node, role)}, {self.moves}: {next(self.serial)}"
        self.nodes[node].call_back(SND=person, RCV=NUMBERS[role], TXT=text)
        self.model.owed.append(text)

    @rule(node=nodes, role=roles, person=people, pick=picks)
    def answer(self, node, role, person, pick):
        """On a reply number, whether or not anything has been sent from it."""
        text, number = f"JA {next(self.serial)}!", _chosen(REPLY_NUMBERS[role], pick)
        self.nodes[node].call_back(SND=person, RCV=number, TXT=text)
        self.model.tie(text, person, number, self.nodes[node].last_tie(), self.statuses)

    @rule(node=nodes, person=people, word=st.sampled_from(["STOP", "START"]))
    def stop_or_start(self, node, person, word):
        self.nodes[node].call_back(SND=person, RCV=NUMBERS["erp"], TXT=word)
        entry = self._name(node, "erp"), person
        self.model.opt_outs.pop(entry, None)
        if word == "STOP":
            self.model.opt_outs[entry] = None
            self.model.ever_stopped.add(person)

    # The operator.

    @rule(role=st.none() | roles, flow=st.sampled_from(["sending", "sending", "forwarding"]))
    def pause(self, role, flow):
        command("pause", *_scope(flow, self.names.get(role)))
        self.model.pauses.add((flow, self.names.get(role)))

    @precondition(lambda self: self.model.pauses)
    @rule(pick=picks)
    def resume(self, pick):
        scope = _chosen(sorted(self.model.pauses, key=repr), pick)
        command("resume", *_scope(*scope))
        self.model.pauses.remove(scope)

    @precondition(lambda self: self.outbox)
    @rule(pick=picks)
    def cancel(self, pick):
        self._cancel(self._message(pick, {"queued", "unknown"}))

    def _cancel(self, message):
        may_be_cancelled = self.outbox[message.reference].status in ("queued", "unknown")
        assert bool(command("outbox", "cancel", message.reference)[0]) == may_be_cancelled
        message.is_cancelled |= may_be_cancelled

    @precondition(lambda self: {"unknown", "rejected"} & set(self.statuses.values()))
    @rule(pick=picks, by_filter=st.booleans())
    def resend(self, pick, by_filter):
        self._resend(self._message(pick, {"unknown", "rejected"}), by_filter)

    def _resend(self, chosen, by_filter):
        statuses = self.statuses
        which = (
            ["--status", statuses[chosen.reference], "--yes"] if by_filter else [chosen.reference]
        )
        done, words = command("outbox", "resend", *which)
        assert chosen.reference in repr(done) or "refused by" in words, words
        for reference in sorted(
            (row["reference"] for row in done), key=[*self.model.messages].index
        ):
            message = self.model.messages[reference]
            rules = self._partners().get(message.partner)
            self.model.admit(message, message.partner, rules, statuses)
            if message.number and not any(each.may_have_sent for each in message.attempts):
                self.model.give_number(message, message.number, statuses)
            message.copies_asked += statuses[reference] == "unknown"
            statuses[reference] = "queued"

    @rule(role=roles, new=rules, everywhere=st.booleans())
    def change_the_rules(self, role, new, everywhere=True):
        self.rules[role] = new
        self._write_settings()
        for node in range(1 + everywhere):
            self.reload(node)

    @precondition(lambda self: len(self.former_names) < 3)
    @rule(everywhere=st.booleans(), new=st.none() | rules)
    def rename(self, everywhere, new):
        self.former_names.append(self.names["erp"])
        self.names["erp"] = f"erp{next(self.serial)}"
        self.change_the_rules("erp", new or self.rules["erp"], everywhere)
        self.reserve_for_a_former_name(0, 0)

    @precondition(lambda self: len(self.former_names) < 3)
    @rule(is_paused=st.booleans(), new=st.none() | rules)
    def rename_and_move(self, is_paused, new):
        if is_paused:
            self.pause("erp", "sending")
        self.rename(everywhere=True, new=new)
        self.move(0)

    @rule(node=nodes)
    def reload(self, node):
        self.nodes[node].reload()
        self.partners[node] = self._partners()

    @precondition(lambda self: self.former_names)
    @rule(pick=picks)
    def move(self, pick):
        old, new, statuses = _chosen(self.former_names, pick), self.names["erp"], self.statuses
        try:
            _, words = command("partners", "move", old, new)
        except Exception as error:
            if "has nothing under the name" in str(error):
                return
            raise
        self.model.move(old, new)
        self.moves += 1
        after = self.nodes[0].outbox()
        theirs = [each for each in self.model.messages.values() if each.partner == old]
        for message in sorted(theirs, key=lambda each: statuses[each.reference] in ON_ITS_WAY):
            is_on_its_way = statuses[message.reference] in ON_ITS_WAY
            if after[message.reference].partner == old:
                assert not is_on_its_way or "refused by" in words
            elif is_on_its_way and not message.accounts(self.rules["erp"]):
                raise AssertionError(f"{message} was moved to a partner with no account for it")
            elif is_on_its_way and message.is_scheduled:
                self.model.store(message, new, self.rules["erp"])
            elif is_on_its_way:
                self.model.admit(message, new, self.rules["erp"], statuses, message.admitted)
            else:
                message.partner = new
        if "refused by" not in words:
            self.model.pauses = {each for each in self.model.pauses if each[1] != old}

    @rule()
    def back_up(self):
        file = f"backup {next(self.serial)}.db"
        command("store", "backup", file)
        self.backup = file, set(self.outbox), set(self.model.pauses), len(self.model.owed)

    @precondition(lambda self: self.backup)
    @rule(resumes=st.booleans())
    def restore(self, resumes):
        """The manual says what is lost: the messages and events that came after the backup."""
        file, references, pauses, events = self.backup
        self.running.close()
        command("store", "restore", file)
        self.lost += self.flights
        self.flights = []
        self._start_nodes()
        later = {key: self.model.messages.pop(key) for key in self.outbox.keys() - references}
        self.model.restore(events, {key for key in later if self.statuses[key] == "queued"})
        self.model.pauses |= pauses | {("sending", None)}
        self.outbox = self.nodes[0].outbox()
        if resumes:
            command("resume")
            self.model.pauses.remove(("sending", None))

    @rule(role=roles, clock_error=st.sampled_from([0, 600]), fate=st.just("unknown") | outcomes)
    def back_up_and_send_and_restore(self, role, clock_error, fate):
        """What is sent after the backup is reported after the restore."""
        self.submit(0, role, [{"RCV": PEOPLE[0]}], has_key=False, is_urgent=True)
        self.send(0, role, 2, [fate])
        self.set_the_clock(clock_error, is_noticed=True)
        self.submit(0, role, [{"RCV": PEOPLE[1]}], has_key=True, is_urgent=True)
        self.back_up()
        self.set_the_clock(-clock_error, is_noticed=True)
        self.submit(0, role, [{"RCV": PEOPLE[0]}], has_key=True, is_urgent=True)
        self.send(0, role, 2, ["accepted"])
        self.restore(resumes=True)
        if self.taken:
            self.report(1, 0, "DELIVRD")
        self.run_timers(1, renews=False)

    # Time.

    @rule(seconds=st.sampled_from([1, 40, 600, 1500, 13 * 3600]))
    def wait(self, seconds):
        """Each node looks at the clock every second."""
        for step in (0, seconds - 1, 1):
            self.clock.wait(step)
            for node in self.nodes:
                node.keep_time()
        self.model.set_clock(self.clock.now)

    @rule(seconds=st.sampled_from([-600, 600, -2 * 3600, 2 * 3600]), is_noticed=st.booleans())
    def set_the_clock(self, seconds, is_noticed):
        self.wait(1)
        self.clock.set(self.clock.now + seconds)
        self.model.set_clock(self.clock.now)
        if is_noticed:
            self.nodes[0].keep_time()

    # After every step, and at the end.

    @invariant()
    def promises_hold(self):
        self._look()
        counted = Counter()
        for node, partners in zip(self.nodes, self.partners, strict=True):
            counted += node.counted()
            for partner, used in node.daily_parts_used().items():
                expected = self.model.used_today(partner)
                assert partner not in partners or used == expected or math.isnan(expected)
        assert counted == self.model.counters
        self.clock.wait(1 / 64)
        self.model.set_clock(self.clock.now)

    def teardown(self):
        with self.stack:
            if self.nodes and sys.exception() is None:
                self._heal()
                self._check_the_held()
                self._drain()
                self._check_the_end()

    def _heal(self):
        for flight in list(self.flights):
            self._settle(flight)
        self.rules = {role: Rules(accounts=each.accounts) for role, each in self.rules.items()}
        self.change_the_rules("erp", self.rules["erp"])
        for _ in range(2):
            self.probe(0, model.SENDERS)
        self._move_all()

    def _move_all(self):
        for pick in range(len(self.former_names)):
            self.move(pick)
            self._look()
        command("resume", "--all")
        self.model.pauses.clear()

    def _check_the_held(self):
        """A message that no account can carry says so, until the settings give it one."""
        every, partners = self.model.messages.values(), self._partners()
        queued = [each for each in every if self.statuses[each.reference] == "queued"]
        unmoved = [each for each in queued if each.partner not in partners]
        theirs = (each for each in queued if each not in unmoved)
        held = [each for each in theirs if not each.accounts(partners[each.partner])]
        if held or unmoved:
            self._send_all()
            for message in held:
                shown = self.outbox[message.reference].describe()
                if shown["status"] == "queued" and (message.due or 0) < self.clock.now - 32:
                    assert shown["detail"], f"{message} is held, and does not say why"
            for role in self.rules:
                self.change_the_accounts(role, tuple(model.SENDERS), everywhere=True)
            self._move_all()

    def _drain(self):
        """Only a deferred message may need more than a few minutes."""
        for _ in range(6):
            self._send_all()
        times = {each.due for each in self.model.messages.values() if each.due}
        for due in sorted(time for time in times if time > self.clock.now):
            waiting = (
                self.model.messages[key] for key, is_ in self.statuses.items() if is_ in ON_ITS_WAY
            )
            assert [
                each for each in waiting if not (each.due and each.due > self.clock.now - 32)
            ] == []
            self.wait(max(1, due - self.clock.now))
            self._send_all()
        self._send_all()
        assert [key for key, status in self.statuses.items() if status in ON_ITS_WAY] == []

    def _send_all(self):
        self.wait(31)
        before = None
        while before != (before := self.statuses):  # a removed account's queue moves by the timers
            for node in range(2):
                self.run_timers(node, renews=False)
            for role in self.names:
                while flight := self._reserve(0, self.names[role], 0):
                    self._claim(flight, ["accepted"])
                    self._settle(flight)

    def _check_the_end(self):
        self.wait(600)  # for the events that were handed out and not acknowledged
        for role in self.names:
            while self._forward(0, role, is_taken=True, is_recorded=True):
                pass
        self.model.check_told(self.outbox)
        usage, _ = command("usage")
        sent = sum(status in SENT for status in self.statuses.values())
        assert sum(row["messages"] for row in usage) == sent
        self.promises_hold()

    # What the steps share.

    @property
    def statuses(self):
        return {reference: stored.status for reference, stored in self.outbox.items()}

    def _look(self, partners=None):
        """Read the outbox. `partners` are the rules by which lost answers were just dealt with."""
        statuses, self.outbox = self.statuses, self.nodes[0].outbox()
        for reference, message in self.model.messages.items():
            change = statuses.get(reference), self.outbox[reference].status
            if change == ("sending", "queued") and message.attempts[-1].may_have_sent:
                rules = (partners or {}).get(message.partner)
                is_wanted = rules and rules.resend_unknown and not message.tariff
                assert is_wanted, f"{message} is resent unasked"
                self.model.admit(message, message.partner, rules, statuses)
                message.copies_asked += 1
            if change[0] != change[1] and change[1] in NOTICES:
                self.model.owed.append((NOTICES[change[1]], reference, None))
                is_early = message.is_scheduled and self.clock.now < message.due
                assert not is_early or message.is_cancelled, f"{message} was judged before its time"
            if message.wants_number and not (message.is_scheduled or message.number):
                self.model.give_number(
                    message, self.outbox[reference].message.sender, self.statuses
                )
            self._note_account(message, partners)
        self.model.check(self.outbox)

    def _note_account(self, message, partners):
        account = self.outbox[message.reference].account
        message.account = message.account or account
        if account != message.account:
            history = self.nodes[0].changes_of_account(message.reference)
            known = (each.get(message.partner) for each in (*self.partners, partners or {}))
            self.model.reroute(message, account, history, list(filter(None, known)))

    def _submit(self, node, request, by_form=False, store_is_down=False):
        partner, (key, seconds) = self._name(node, request.role), request.identity
        headers = {"Pswsoap-Priority": "urgent" if request.is_urgent else "normal"}
        headers |= {"Idempotency-Key": request.key} if request.key else {}
        if request.client_reference:
            headers["Pswsoap-Client-Reference"] = request.client_reference
        with self.nodes[node].store_down() if store_is_down else nullcontext():
            status, answers = self.nodes[node].submit(
                partner, request.messages, headers, by_form=by_form
            )
        assert status == ((500 if key else 503) if store_is_down else 200)
        if store_is_down:
            return
        self.model.counters["submitted"] += len(answers)
        first, statuses = self.model.answers.get((partner, key)), self.statuses
        references, rules = [each for each, _ in answers], self.partners[node][partner]
        if first:
            self.model.check_retry(first, references, bool(request.key), statuses)
        new = [each for each in references if each and each not in self.model.acknowledged]
        for fields, (reference, refusal) in zip(request.messages, answers, strict=True):
            if reference in new:
                message = self._new(reference, partner, fields, request)
                self.model.acknowledge(message, rules, statuses)
            elif not first and not reference and refusal.startswith("daily_parts"):
                assert self.model.has_no_room(partner, rules), refusal
            elif not first and not reference and _NO_ACCOUNT.search(refusal):
                assert not rules.accounts_for(fields.get("SND"), fields.get("TARIFF")), refusal
        is_kept = any(references) and (new or (first and references != first.references))
        if key and (is_kept or (request.key and not first and not any(references))):
            self.model.answers[partner, key] = Answer(references, self.clock.now + seconds)
        self._look()

    def _completed(self, draft):
        fields = {"TEXT": f"Melding {next(self.serial)}.", "RCPREQ": "Y", **draft}
        if minutes := draft.get("DELIVERYTIME"):
            due = datetime.fromtimestamp(self.clock.now + 60 * minutes, OSLO)
            fields["DELIVERYTIME"] = f"{due:%Y%m%d%H%M}"
        return fields

    def _new(self, reference, partner, fields, request):
        now, ttl, due = self.clock.now, fields.get("TTL", 0), None
        if stamp := fields.get("DELIVERYTIME"):
            due = datetime.strptime(stamp, "%Y%m%d%H%M").replace(tzinfo=OSLO).timestamp()
            due = due if due > now else None
        return Message(
            reference,
            partner,
            fields["RCV"],
            fields["TEXT"],
            priority=model.URGENT if request.is_urgent else int(0 < ttl <= 15),
            tariff=fields.get("TARIFF", 0),
            due=due,
            expires=(due or now) + 60 * ttl if ttl else math.inf,
            client_reference=request.client_reference,
            sender=fields.get("SND"),
        )

    def _reserve(self, node, partner, lowest):
        """The accounts that have work take turns, and have a new one if a message has moved."""
        self.turn += 1
        tried = []
        while True:
            queued = (
                e for e in self.outbox.values() if (e.partner, e.status) == (partner, "queued")
            )
            queues = {(each.account, each.reference) for each in queued}.difference(tried)
            names = sorted({account for account, _ in queues} & {*self.nodes[node].accounts})
            if not names:
                return None
            account = _chosen(names, self.turn)
            if flight := self._reserve_on(account, node, partner, lowest):
                return flight
            tried += [each for each in queues if each[0] == account]

    def _reserve_on(self, account, node, partner, lowest):
        rules, statuses = self.partners[node].get(partner), self.statuses
        taken = {key for flight in self.flights + self.lost for key in flight.batch.texts}
        free = [
            message
            for key, message in self.model.messages.items()
            if (message.partner, statuses[key]) == (partner, "queued") and key not in taken
            if (self.outbox[key].next_due or 0) <= self.clock.now
            if self.model.may_leave(message, rules, statuses)
        ]
        batch = self.nodes[node].reserve(partner, lowest, account)
        self._note_fallen_due(node)
        self._look()
        chosen = [self.model.messages[reference] for reference in batch.texts]
        statuses = self.statuses
        left = (each for each in free if each not in chosen and each.account == account)
        passed_over = [each for each in left if statuses[each.reference] == "queued"]
        self.model.check_reserved(chosen, passed_over, statuses)
        if chosen:
            self.flights.append(Flight(batch, node, self.partners[node]))
        return self.flights[-1] if chosen else None

    def _note_fallen_due(self, node):
        if scheduled := [each for each in self.model.messages.values() if each.is_scheduled]:
            admitted = self.nodes[0].admitted()
            statuses = {key: each.status for key, each in self.nodes[0].outbox().items()}
            for message in (each for each in scheduled if each.reference in admitted):
                assert self.clock.now >= message.due, f"{message} was admitted before its time"
                rules = self.partners[node].get(message.partner)
                self.model.admit(message, message.partner, rules, statuses)

    def _meanwhile(self, mishap, flight, role):
        first, other = self.model.messages[next(iter(flight.batch.texts))], 1 - flight.node
        {
            "pause": lambda: self.pause(role, "sending"),
            "STOP": lambda: self.stop_or_start(other, first.to, "STOP"),
            "cancel": lambda: self._cancel(first),
            "closing time": lambda: self.wait(1500),
            "end of lease": lambda: self.let_leases_end(other),
            "move": lambda: self.rename_and_move(is_paused=False, new=None),
            "report": lambda: self.taken and self.report(other, 0, "DELIVRD"),
            "restore": lambda: (self.back_up(), self.restore(resumes=True)),
            "end of outage": lambda: self.probe(other, model.SENDERS),
            "loss of its account": lambda: self._take_account_away(role, flight.batch.account),
            None: lambda: None,
        }[mishap]()
        self._look()

    def _take_account_away(self, role, account):
        rest = tuple(each for each in model.SENDERS if each != account)
        self.change_the_accounts(role, rest, everywhere=True)
        self.run_timers(1, renews=False)

    def _claim(self, flight, fates):
        for attempt in flight.attempts or ():
            attempt.is_recorded = True  # the worker knows that it was not sent
        if flight.batch.claim():
            flight.attempts, account = [], flight.batch.account
            for (reference, text), fate in zip(flight.batch.texts.items(), itertools.cycle(fates)):
                message, is_taken = self.model.messages[reference], fate.endswith(_TAKEN)
                gateways = f"ref-{next(self.references[account])}" if is_taken else None
                attempt = Attempt(message.to, account, fate.partition(",")[0], gateways)
                rules = flight.partners.get(message.partner)
                sender = flight.batch.senders[reference]
                self.model.leave(message, text, sender, rules, attempt, self.statuses)
                flight.attempts.append(attempt)
                self.taken += [(message, attempt)] * is_taken
            self._look()
        else:
            self._settle(flight)

    def _settle(self, flight):
        if flight not in self.flights:  # its claim has failed
            return
        self.flights.remove(flight)
        answers = [
            (each.outcome, each.reference if each.outcome == "accepted" else None)
            for each in flight.attempts or ()
        ]
        flight.batch.settle(answers or [None] * len(flight.batch.texts))
        theirs, before = map(self.model.messages.get, flight.batch.texts), self.statuses
        pairs = list(zip(theirs, flight.attempts or (), strict=False))
        for message, attempt in pairs:
            self.model.record(message, attempt)
        self._look(flight.partners)
        for message, attempt in pairs:
            if before[message.reference] == "sending" and message.partner in flight.partners:
                self.model.check_failover(message, attempt, flight.partners[message.partner])

    def _message(self, pick, statuses):
        """One with such a status, if there is any."""
        every = list(self.model.messages.values())
        fitting = [each for each in every if self.outbox[each.reference].status in statuses]
        return _chosen(fitting or every, pick)

    def _name(self, node, role):
        """A node that has not been reloaded has an earlier name."""
        return next(name for name in self.partners[node] if name.startswith(role))

    def _partners(self):
        return {self.names[role]: rules for role, rules in self.rules.items()}

    def _start_nodes(self):
        self.nodes = [self.running.enter_context(closing(Node())) for _ in range(2)]
        self.partners = [self._partners() for _ in self.nodes]
        self.model.counters.clear()

    def _write_settings(self):
        named = {name for each in self.rules.values() for name in each.accounts}
        write_config(
            store={"url": self.url},
            gateway=_account("gateway"),
            accounts={name: _account(name) for name in sorted(named - {"gateway"})},
            dispatch={
                "lease_seconds": LEASE_SECONDS,
                "settle_unknown": True,
                "report_hours": 20_000,
            },
            partners={self.names[role]: _section(role, self.rules[role]) for role in self.rules},
        )


def _account(name):
    """No request is ever made to it."""
    url, common = "http://127.0.0.1:1/", {"senders": model.SENDERS[name], "batch_size": 20}
    if name == model.MYLINK:
        logon = {"client_id": "nobody", "client_secret": "none", "callback_secret": PASSWORD}
        own = {"provider": "mylink", "sender": "Acme", "url": url, "token_url": url}
    else:
        logon = {"username": "nobody", "password": "none"}
        own = {"routes": [{"transport": "xml", "url": url}]}
    return common | logon | own


def _section(role, rules):
    caps = rules.per_receiver and {"messages": rules.per_receiver, "minutes": 60}
    optional = {
        "hours": "08:00-20:00" if rules.has_hours else None,
        "daily_parts": rules.daily_parts,
        "per_receiver": caps,
        "rate": rules.rate,
    }
    if role == "erp":
        own = {"opt_out": True, "deliver": {"protocol": "poll", "retry_hours": 20_000}}
    else:
        own = {"repeat_minutes": 30, "deliver": {"protocol": "form", "url": "http://127.0.0.1:1/"}}
    return {
        "password": PASSWORD,
        "time_zone": "UTC",
        "accounts": list(rules.accounts),
        "receives": [NUMBERS[role]],
        "reply_numbers": "-".join(REPLY_NUMBERS[role]),
        "reply_hours": model.REPLY_SECONDS / 3600,
        "max_tariff": rules.max_tariff,
        "resend_unknown": rules.resend_unknown,
        **own,
        **{name: value for name, value in optional.items() if value is not None},
    }


def _scope(flow, partner):
    return ["--forwarding"] * (flow == "forwarding") + ["--partner", partner] * bool(partner)


def _chosen(among, pick):
    return among[-1 - pick % len(among)]
