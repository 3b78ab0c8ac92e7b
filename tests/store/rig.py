"""The store's transactions under short names, on a clock that the test moves."""

import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import func, select

from pswsoap.model import Attempt, DeliveryReport, IncomingSms, Outcome, Result, Sms
from pswsoap.model.priority import Priority
from pswsoap.rules import Rulebooks
from pswsoap.settings import Settings, loading
from pswsoap.store import inbox, views
from pswsoap.store.inbox import queue
from pswsoap.store.outbox import actions, claims, intake, settlement
from tests.support.stores import StoreAccess

ANNA, BO = "4790000001", "4790000002"
START = 1_700_000_040.0  # a whole minute, as deferred times are
DELIVER = {"deliver": {"protocol": "form", "url": "http://127.0.0.1:1/"}}
_PARTNERS = {
    "erp": DELIVER | {"opt_out": True},
    "crm": DELIVER,
    "quiet": {},
    "bold": DELIVER | {"resend_unknown": True},
}


def sms(text="Hei", to=ANNA, **options):
    return Sms(to, text, **options)


def crowd(*texts, first=0, **options):
    """A message for each text, each to a person of its own."""
    return [sms(text, f"479{n:07}", **options) for n, text in enumerate(texts, 1000 + first)]


def texts(batch):
    return [item.message.text for item in batch.items]


def result(outcome, reference=None, detail=""):
    attempt = Attempt("soap", "http://127.0.0.1/", Outcome(outcome), detail)
    return Result(ANNA, attempt.outcome, reference, "soap", detail, (attempt,))


def at_once(*calls):
    """Start the calls together, each on its own thread, and return their results."""
    line = threading.Barrier(len(calls))

    def run(call):
        line.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def settings_with(**partners):
    sections = {
        name: {"max_tariff": 100_000} | _PARTNERS.get(name, {}) | own
        for name, own in ({name: {} for name in _PARTNERS} | partners).items()
        if own is not None
    }
    return loading.build(Settings, {"partners": sections})


class Store(StoreAccess):
    def __init__(self, database):
        self.database = database
        self.now = START
        self.configure()

    def configure(self, **partners):
        """Put settings in force. Keywords add to a partner's, and None removes the partner."""
        self.settings = settings_with(**partners)
        self.policy, self.rules = self.settings.policy, Rulebooks(self.settings)

    def order(self, *items, partner="erp", **options):
        order = intake.SubmitRequest(partner, items, rules=self.rules[partner], **options)
        return self.write(intake.submit, order, self.now)

    def queue(self, message=None, **options):
        return self.order(message or sms(), **options)[0].reference

    def reserve(self, partner="erp", most=100, paces=(), lowest=Priority.NORMAL, account="gateway"):
        batch = claims.Batch(partner, uuid.uuid4().hex, self.rules, lowest, account)
        self.write(claims.reserve, batch, most, paces, self.now, self.policy)
        return batch

    def claim(self, *arguments, **options):
        batch = self.reserve(*arguments, **options)
        assert self.confirm(batch)
        return batch

    def confirm(self, batch):
        return self.write(claims.claim, batch, batch.items, self.now, self.policy)

    def settle(self, batch, *outcomes):
        return self.write(settlement.settle, batch, outcomes, self.now, self.policy)

    def send(self, outcome="accepted", reference="ref", message=None, partner="erp"):
        """Take one message through an attempt, and return our reference."""
        ours = self.queue(message, partner=partner)
        self.settle(self.claim(partner), result(outcome, reference))
        return ours

    def sweep(self, after=0, **options):
        self.now += after
        return self.write(settlement.sweep, self.rules, self.now, self.policy, **options)

    def arrive(self, event, **routing):
        arrivals = [inbox.RoutedEvent(event, "soap", **routing)]
        return self.write(inbox.store, arrivals, self.now, self.policy)

    def report(self, state="DELIVRD", reference="ref", receiver=ANNA):
        return self.arrive(DeliveryReport(receiver=receiver, reference=reference, state=state))

    def hear(self, text="Ja", sender=ANNA, to="26112", metadata=(), **routing):
        event = IncomingSms(sender=sender, receiver=to, text=text, metadata=dict(metadata))
        return self.arrive(event, **routing)

    def due(self, partner="erp", most=100, most_mms=100, **skipped):
        wish = queue.EventQuery(partner, most, most, most_mms, **skipped)
        return self.read(queue.next_page, wish, self.now).events

    def resend(self, *references):
        done, _ = self.act(actions.resend, references, self.rules, self.now, self.policy)
        return [each for each in references if self.message(each) and self.message(each).id in done]

    def cancel(self, *references):
        done = self.act(actions.cancel, references, self.now, self.policy)
        return [each for each in references if self.message(each) and self.message(each).id in done]

    def history(self, reference):
        return [step.what for step in self.read(views.steps_of, self.message(reference).id)]

    events = StoreAccess.inbox

    def told(self, reference):
        """The states of the reports that are on their way to the message's partner."""
        return [e.event.state for e in self.events(message_reference=reference) if e.forwarding]

    def count(self, table):
        return self.read(lambda c: c.scalar(select(func.count()).select_from(table)))
