"""A running service, in this process or as the installed command, with a look into its store."""

import os
import signal
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from pswsoap.console import Console
from pswsoap.service.service import Service
from pswsoap.settings import Settings, absence, loading
from pswsoap.store import views
from pswsoap.store.database import Database
from tests.support import commands, stores
from tests.support.relay import Caller, wait_until


class _Harness(Caller, ExitStack):
    """What a test can ask of either kind."""

    database: Database

    def __init__(self):
        Caller.__init__(self)
        ExitStack.__init__(self)

    def read(self, *query, **options):
        return self.database.read(*query, **options)

    def write(self, *work, **options):
        return self.database.write(*work, **options)

    def status(self, reference):
        return self.message(reference).status

    def message(self, reference):
        return self.read(views.message, reference)

    def reaches(self, reference, status):
        wait_until(lambda: self.message(reference).status == status)
        return self.message(reference)

    def outbox(self, **search):
        return self.read(views.find_messages, views.Search(**search), 10_000, newest_first=False)

    def inbox(self, **filters):
        return self.read(views.find_events, 10_000, newest_first=False, **filters)

    def forwarded(self):
        """Wait until nothing is on its way to a partner."""
        wait_until(lambda: all(stored.forwarding != "pending" for stored in self.inbox()))

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series that have these labels, or None if there is none."""
        named = [sample for sample in self.samples() if sample.name == f"pswsoap_{name}"]
        values = [sample.value for sample in named if labels.items() <= sample.labels.items()]
        return sum(values) if values else None


class Relay(_Harness):
    """The service in this process, with these sections of the settings."""

    def __init__(self, sections=None):
        super().__init__()
        if sections is not None:
            self.start(sections)

    def start(self, sections, console=Console):
        if "store" not in sections and not Path("pswsoap.db").exists():
            stores.new_sqlite("pswsoap.db")
        self.sections = sections
        self.service = self.enter_context(Service(loading.build(Settings, sections), console))
        self.url, self.database = self.service.url, self.service.database


class InstalledRelay(_Harness):
    """`pswsoap serve` on the settings in this folder. It runs from `start` until it is closed."""

    running = None

    def start(self):
        self.running = self.enter_context(commands.serve())
        self.url = self.running.url
        return self

    def reload(self):
        before = len(self.running.logged("Reloaded"))
        self.running.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(self.running.logged("Reloaded")) > before)

    def kill_child(self, role):
        """Return when the node has noticed, and has started another."""
        child = self.running.child(role)
        os.kill(child, signal.SIGKILL)
        wait_until(lambda: self.running.child(role) != child)

    @cached_property
    def database(self):
        with absence.excused():
            return self.enter_context(Database(Settings.load().store.url.get_secret_value()))


def texts(simulator):
    return [accepted.text for accepted in simulator.accepted]


def reports(partner, count):
    return [(fields["REF"], fields["STATE"]) for fields in partner.taken(count)]
