"""A real service with its console, a simulated gateway, and a partner that can be down."""

import json
import time
from functools import partial
from urllib.parse import urljoin

import lxml.html
import requests

from pswsoap import Client, Receiver, Sms, contracts
from pswsoap.console import Console
from pswsoap.model import IncomingSms
from pswsoap.model.records import to_record
from pswsoap.store import views
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import new_reference
from pswsoap.store.outbox import intake
from pswsoap.testing import Simulator, wait_until
from tests.support.commands import gateway_section, usual_sections
from tests.support.harness import Relay
from tests.support.relay import PATIENCE

PASSWORD = "blåbær-console"
PHONE = "4790000001"
USERS = {
    "password": PASSWORD,
    "users": {
        "viewer": {"password": PASSWORD},
        "erp-operator": {"password": PASSWORD, "role": "operator", "partners": ["erp"]},
    },
}


class Rig(Relay):
    def __init__(self, store_url, *, handsets=False, **sections):
        super().__init__()
        self.heard, self.partner_is_up = [], True
        self.simulator = self.enter_context(Simulator())
        hear = dict.fromkeys(("on_sms", "on_mms", "on_report"), self._hear)
        deliver = {"url": self.enter_context(Receiver(**hear).serve()), "retry_hours": 0}
        erp = {"password": "erp", "receives": ["26112"], "max_tariff": 5000, "deliver": deliver}
        defaults = usual_sections(
            store_url=store_url,
            gateway=gateway_section(self.simulator, "soap", "xml", region="NO"),
            partners={"erp": erp, "shop": {"password": "shop"}},
            console={"password": PASSWORD},
        )
        console = partial(Console, handsets=self.simulator if handsets else None)
        self.start(defaults | sections, console)
        self.simulator.call_back(self.service.url + contracts.RECEIVE.url_path)
        self.console_url = self.url + "/console"
        self.operator = self.enter_context(Operator(self.console_url))

    def log_on(self, name):
        return self.enter_context(Operator(self.console_url, name))

    def _hear(self, event):
        if not self.partner_is_up:
            raise ConnectionError("the partner's database is down")
        self.heard.append(event)

    def deliver(self, message, status="delivered"):
        """Submit by SOAP, and return our reference once the message has that status."""
        route = {"transport": "soap", "url": self.service.url + contracts.SMS.url_path}
        with Client("erp", "erp", routes=[route]) as client:
            reference = client.send(message).reference
        self.reaches(reference, status)
        return reference

    def lose_answer(self, message):
        """The gateway takes the message, but neither its answer nor a report comes."""
        self.simulator.report(message.to, None)
        self.simulator.fail("soap", "504", times=1)
        reference = self.deliver(message, "unknown")
        self.simulator.report(message.to, "DELIVRD")
        return reference

    def push(self, event):
        """Have the gateway call back, and return the event once its forwarding has ended."""
        before = len(self.simulator.acknowledged)
        self.simulator.push(event)
        wait_until(lambda: event in self.simulator.acknowledged[before:], PATIENCE)
        self.settle()
        return self.read(views.find_events, 1, kind=event.kind)[0]

    def dead_letter(self, text="JA"):
        self.settle()
        self.partner_is_up = False
        stored = self.push(IncomingSms(sender=PHONE, receiver="26112", text=text))
        self.partner_is_up = True
        assert stored.forwarding == "dead"
        return stored

    def settle(self):
        wait_until(lambda: not self.read(views.gauges, time.time()).to_forward, PATIENCE)

    def insert(self, table, rows):
        self.write(lambda connection: connection.execute(table.insert(), rows))

    def store_messages(self, *rows):
        self.insert(messages, list(rows))
        return [row["reference"] for row in rows]

    def store_events(self, *rows):
        self.insert(events, list(rows))


def message_row(at, text="Hei", to=PHONE, partner="erp", status="delivered", gateway=None):
    """A message as it would be stored. A queued one is held, so that it stays as it is."""
    row = intake.queued_row(partner, Sms(to, text), new_reference(), at)
    return row | {
        "status": status,
        "send_at": time.time() + 86_400 if status == "queued" else None,
        "gateway_reference": gateway,
        "gateway_key": gateway and gateway.lower(),
    }


def event_row(at, event, partner=None, **columns):
    return {
        "uid": new_reference(),
        "kind": event.kind,
        "source": "soap",
        "number": getattr(event, "sender", event.receiver),
        "payload": json.dumps(to_record(event)),
        "received_at": at,
        "partner": partner,
        **dict.fromkeys(("forwarding", "dead_at", "push_error", "unmatched_key")),
        **dict.fromkeys(("message_reference", "original_key")),
        **columns,
    }


class Operator(requests.Session):
    """Follows links and fills in forms, as a browser with no script would."""

    def __init__(self, root, name="admin"):
        super().__init__()
        self.root, self.auth, self.trust_env = root, (name, PASSWORD), False

    def request(self, method, url, **options):
        options.setdefault("timeout", PATIENCE)
        return super().request(method, urljoin(self.root + "/", url), **options)

    def open(self, path="", /, expect=200, **query):
        return Page(self, self.get(path, params=query), expect)


class Page:
    def __init__(self, operator, response, expect):
        assert response.status_code == expect, response.text
        self.operator, self.response = operator, response
        self.html = lxml.html.fromstring(response.text)
        (self.text,) = self.texts("//main")

    def texts(self, xpath):
        return [" ".join(each.text_content().split()) for each in self.html.xpath(xpath)]

    def column(self, number, within=""):
        return self.texts(f"{within}//tbody/tr/td[{number}]")

    def link(self, words):
        return self.html.xpath("//main//a[starts-with(normalize-space(), $w)]/@href", w=words)[0]

    def follow(self, words):
        return self.operator.open(self.link(words))

    def form(self, words):
        """The address of the form that has this button, and the fields that it would post."""
        button = self.html.xpath("//button[starts-with(normalize-space(), $w)]", w=words)[0]
        form = next(button.iterancestors("form"))
        pressed = [(button.get("name"), button.get("value"))] if button.get("name") else []
        return form.action, form.form_values() + pressed

    def press(self, words, /, expect=200, **typed):
        address, fields = self.form(words)
        data = [pair for pair in fields if pair[0] not in typed] + list(typed.items())
        return Page(self.operator, self.operator.post(address, data=data), expect)
