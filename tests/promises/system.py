"""The real service, a step at a time: two nodes and the commands on one store, on a fake clock.

This is the only file of the state machine that knows pswsoap's insides. Partners and the gateway
call the nodes' HTTP application, and operators run the commands. Nothing runs by itself: the steps
of the dispatcher and the forwarder are called by name.
"""

import asyncio
import base64
import io
import json
import re
import threading
import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from functools import partial
from unittest import mock
from urllib.parse import urlencode
from xml.sax.saxutils import escape

import time_machine
import typer
from lxml import etree
from sqlalchemy import select

from pswsoap import Attempt, Client, Outcome, Result
from pswsoap.cli import app
from pswsoap.model.priority import Priority
from pswsoap.service.handlers import RequestHandlers
from pswsoap.service.health import Health, ProcessStatus
from pswsoap.service.inbound.routing import assign_events
from pswsoap.service.jobs import Timekeeper
from pswsoap.service.metrics import Metrics
from pswsoap.service.outbound.accounts import open_clients
from pswsoap.service.outbound.dispatcher import Dispatcher
from pswsoap.service.processes.peers import Peers, ProcessState
from pswsoap.settings import Settings
from pswsoap.store import pauses, views
from pswsoap.store.database import Database, StoreUnavailable
from pswsoap.store.database.schema import events, history, messages
from pswsoap.store.inbox import channels, forwarding, queue

PASSWORD = "hemmelig"
_COMMAND = typer.main.get_command(app)


class Clock:
    """Stands still until it is moved. `now` can be set, and `elapsed` cannot."""

    def __init__(self, now):
        self.now, self.elapsed = now, time.monotonic()

    @contextmanager
    def installed(self):
        sleep = time.sleep

        def skip(seconds):
            if threading.current_thread() is threading.main_thread():
                self.elapsed += seconds
            else:
                sleep(seconds)

        with (
            time_machine.travel(datetime.fromtimestamp(self.now, UTC), tick=False) as self._travel,
            mock.patch.multiple(time, monotonic=lambda: self.elapsed, sleep=skip),
            # PostgreSQL's own clock cannot be set.
            mock.patch.multiple(Database, now=lambda _: self.now, read_clock=lambda _: None),
        ):
            yield self

    def wait(self, seconds):
        self.elapsed += seconds
        self.set(self.now + seconds)

    def set(self, now):
        self.now = now
        self._travel.move_to(now)


def command(*arguments):
    """Run a command. Return the objects that it printed, and its words to the operator."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as words:
        _COMMAND.main([*arguments, "--json"], "pswsoap", standalone_mode=False)
    return [json.loads(line) for line in out.getvalue().splitlines()], words.getvalue()


class Batch:
    """Messages that a worker has reserved. They are told by reference."""

    def __init__(self, dispatcher, partner, lowest, account):
        self._dispatcher, self.account = dispatcher, account
        reserve = partial(dispatcher.reserve, partner, Priority(lowest), account)
        while not (batch := reserve()).items and batch.more:
            pass
        self._batch = batch
        self.texts = {item.reference: item.message.text for item in batch.items}
        self.senders = {item.reference: item.message.sender for item in batch.items}

    def claim(self):
        return self._dispatcher.claim(self._batch, range(len(self.texts)))

    def settle(self, answers):
        """Each answer is an outcome and the gateway's reference, or None if no route was tried."""
        results = []
        for item, answer in zip(self._batch.items, answers, strict=True):
            outcome, reference = Outcome(answer[0] if answer else "not_sent"), answer and answer[1]
            detail = "OK" if outcome == "accepted" else f"it was {outcome}"
            tries = (Attempt("xml", "http://127.0.0.1:1/", outcome, detail),) if answer else ()
            results.append(Result(item.receiver, outcome, reference, "xml", detail, tries))
        self._dispatcher.settle(self._batch, results)


class Node:
    """Reads `pswsoap.toml` when it is made, and at each `reload`."""

    def __init__(self):
        self._name = uuid.uuid4().hex
        self._stack, self._under_settings = ExitStack(), ExitStack()
        settings, peers = Settings.load(), Peers()
        self._loop = self._stack.enter_context(closing(asyncio.new_event_loop()))
        self._database = self._stack.enter_context(Database(settings.store.url.get_secret_value()))
        health = self._stack.enter_context(closing(Health(self._database, settings, list)))
        self._process = ProcessState(self._database, Metrics(), peers, health)
        self._stack.enter_context(peers.joined(ProcessStatus, lambda *wake: None))
        self._stack.enter_context(self._under_settings)
        self.reload()

    def reload(self):
        """Batches that are under way stay with the earlier dispatcher."""
        self._under_settings.close()
        self._settings = settings = Settings.load()
        keep, process = self._under_settings.enter_context, self._process
        self._handlers = keep(closing(RequestHandlers(process, settings, None)))
        self.accounts = settings.sending_accounts
        clients = open_clients(settings, self.accounts, self._under_settings)
        self._dispatcher = Dispatcher(process.database, clients, settings, process.metrics)
        self._timekeeper = Timekeeper(process.database, settings.policy)
        self._timekeeper()

    def close(self):
        self._stack.close()

    # What runs in the background.

    def keep_time(self):
        self._timekeeper()

    def renew_leases(self):
        self._dispatcher.renew()

    def run_timers(self):
        self._dispatcher.poll()
        self._dispatcher.reconcile()
        assign_events(self._database, self._settings.policy)

    def probe(self, account, *, answers):
        with mock.patch.object(Client, "is_reachable", return_value=answers):
            self._dispatcher.accounts[account].probe(self._database)

    def reserve(self, partner, lowest, account):
        return Batch(self._dispatcher, partner, lowest, account)

    def push(self, partner, *, is_taken, is_recorded):
        """Push what is due. Return each event as `poll` does."""
        database, now = self._database, self._database.now()
        is_paused = pauses.covering(database.read(pauses.in_force), pauses.Flow.FORWARDING, partner)
        if is_paused or not database.write(channels.lease, [partner], self._name, now, 10):
            return []
        due = database.read(queue.next_page, queue.EventQuery(partner, 50, 50, 1), now).events
        if is_recorded:
            error, again = (None, None) if is_taken else ("it is down", now + 1)
            database.write(
                forwarding.settle, [forwarding.PushResult(e.id, error, again) for e in due], now
            )
            database.write(channels.release, [partner], self._name)
        return [
            (each.uid, (each.event.state, each.message_reference), each.outgoing().client_reference)
            if each.event.kind == "report"
            else (each.uid, each.event.text, each.outgoing().client_reference)
            for each in due
        ]

    # What partners and the gateway ask of it.

    def submit(self, partner, messages, headers, *, by_form=False):
        """Return the HTTP status, and for each message its reference or its refusal."""
        if by_form:
            (fields,) = messages
            form = {"USER": partner, "PW": PASSWORD, "TXT": fields["TEXT"]} | fields
            status, body = self._post("/http4sms/sendRef.asp", form, headers)
            answer = body.decode().splitlines()[-1]
            return status, [(answer, None) if body.startswith(b"0") else (None, answer)]
        elements = (
            "".join(f"<{name}>{escape(str(value))}</{name}>" for name, value in fields.items())
            for fields in messages
        )
        session = (
            f"<SESSION><CLIENT>{partner}</CLIENT><PW>{PASSWORD}</PW>"
            f"<MSGLST><MSG>{'</MSG><MSG>'.join(elements)}</MSG></MSGLST></SESSION>"
        )
        status, body = self._call("POST", "/sms", session, headers | {"Content-Type": "text/xml"})
        answers = etree.fromstring(body).iter("MSG") if status == 200 else ()
        return status, [(each.findtext("REF"), each.findtext("INFO")) for each in answers]

    def withdraw(self, partner, reference):
        return self._call("DELETE", f"/messages/{reference}", "", _logon(partner))[0]

    def withdraw_all(self, partner, client_reference):
        """Return whether each message with this client reference is now cancelled, by reference."""
        target = "/messages?" + urlencode({"client_reference": client_reference})
        status, body = self._call("DELETE", target, "", _logon(partner))
        assert status == 200
        return {each["reference"]: "error" not in each for each in json.loads(body)}

    def poll(self, partner, queue, *, acknowledges):
        """Fetch one event: its id, its state and reference or text, and its client reference."""
        path = f"/api/output/rest/{queue}/gateway/{partner}"
        status, body = self._call("POST", f"{path}?ackrequired=true", "", _logon(partner))
        if status == 404:
            return None
        item = json.loads(body)
        if acknowledges:
            assert (
                self._call("PUT", f"{path}/ack/{item['reference']}", "", _logon(partner))[0] == 204
            )
        if queue == "dr":
            return None, (item["state"], item["reference"]), item.get("clientReference")
        return item["reference"], item["text"], item.get("clientReference")

    def call_back(self, account="gateway", **fields):
        prefix = "" if account == "gateway" else f"/accounts/{account}"
        assert self._post(f"{prefix}/callbacks/form", fields, {})[0] == 200

    def report_as_mylink(self, account, receiver, theirs, ours, state):
        code = {"DELIVRD": 2000, "UNDELIV": 4002}[state]
        status = {"messageId": theirs, "referenceId": ours, "code": code}
        event = {"eventId": f"{theirs}-{code}", "recipient": f"+{receiver}", "status": status}
        path, kind = f"/accounts/{account}/events/{PASSWORD}", {"Content-Type": "application/json"}
        assert self._call("POST", path, json.dumps(event), kind)[0] == 200

    @contextmanager
    def store_down(self):
        with mock.patch.object(self._database, "write", side_effect=StoreUnavailable("it is down")):
            yield

    # What an operator sees.

    def outbox(self):
        """Every message, by reference."""
        found = self._database.read(views.find_messages, views.Filter(), 10_000)
        return {each.reference: each for each in found}

    def admitted(self):
        """The references of all but the scheduled messages that have yet to be judged."""
        query = select(messages.c.reference).where(messages.c.admitted)
        return self._database.read(lambda connection: set(connection.scalars(query)))

    def changes_of_account(self, reference):
        """Each one in a message's history, as the old account and the new."""
        query = (
            select(history.c.detail)
            .join(messages, messages.c.id == history.c.message_id)
            .where(messages.c.reference == reference, history.c.what == "rerouted")
            .order_by(history.c.id)
        )
        details = self._database.read(lambda connection: connection.scalars(query).all())
        return [re.match(r"from (\w+) to (\w+), since", each).groups() for each in details]

    def last_tie(self):
        """The reference of the message that the latest incoming one was tied to, if any."""
        query = (
            select(events.c.message_reference).filter_by(kind="sms").order_by(events.c.id.desc())
        )
        return self._database.read(lambda connection: connection.scalar(query.limit(1)))

    def daily_parts_used(self):
        uses = self._database.read(views.cap_uses, self._settings, self._database.now())
        return {each.partner: each.used for each in uses if each.rule == "daily_parts"}

    def counted(self):
        """The counts of messages submitted, of those queued, and of attempts by outcome."""
        counts = Counter()
        for sample in (
            each for family in self._process.metrics.collect() for each in family.samples
        ):
            outcome = sample.labels.get("outcome")
            if sample.name == "pswsoap_submitted_total":
                counts["submitted"] += sample.value
                counts["queued"] += sample.value * (outcome == "accepted")
            elif sample.name == "pswsoap_attempts_total":
                counts[outcome] += sample.value
        return counts

    def _post(self, path, form, headers):
        kind = {"Content-Type": "application/x-www-form-urlencoded"}
        return self._call("POST", path, urlencode(form), headers | kind)

    def _call(self, method, target, text, headers):
        path, _, query = target.partition("?")
        body, sent = text.encode(), []
        headers = headers | {"Content-Length": str(len(body))}
        scope = {
            "type": "http",
            "method": method,
            "scheme": "http",
            "path": path,
            "raw_path": path.encode(),
            "query_string": query.encode(),
            "headers": [(name.lower().encode(), value.encode()) for name, value in headers.items()],
            "client": ("127.0.0.1", 1),
            "server": ("127.0.0.1", 2),
        }

        async def receive():
            return {"type": "http.request", "body": body}

        async def send(message):
            sent.append(message)

        self._loop.run_until_complete(self._handlers.app(scope, receive, send))
        return sent[0]["status"], sent[1]["body"]


def _logon(partner):
    return {"Authorization": "Basic " + base64.b64encode(f"{partner}:{PASSWORD}".encode()).decode()}
