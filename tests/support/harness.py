"""A running service, in this process or as the installed command, with a look into its store."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from pswsoap.console import Console
from pswsoap.service.service import Service
from pswsoap.settings import Settings, absence, loading
from pswsoap.store.database import Database
from tests.support import commands, stores
from tests.support.relay import PASSWORD, PATIENCE, Caller, wait_until


class _Harness(Caller, stores.StoreAccess, ExitStack):
    """What a test can ask of either kind."""

    def __init__(self):
        Caller.__init__(self)
        ExitStack.__init__(self)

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

    def start(self, *arguments, **options):
        self.running = self.enter_context(commands.serve(*arguments, **options))
        self.url = self.running.url
        return self

    def kill_child(self, role):
        """Return when the node has noticed, and has started another."""
        child = self.running.child(role)
        os.kill(child, signal.SIGKILL)
        wait_until(lambda: self.running.child(role) != child)

    @cached_property
    def database(self):
        with absence.excused():
            return self.enter_context(Database(Settings.load().store.url.get_secret_value()))


class Cluster(ExitStack):
    """Installed nodes of three processes each: one on SQLite, or two that share PostgreSQL."""

    WORKERS, BATCH = 2, 10

    def __init__(self, store_url, simulator, partner):
        super().__init__()
        self.store_url = store_url
        count = 1 if store_url.startswith("sqlite") else 2
        self.nodes = [self.enter_context(InstalledRelay()) for _ in range(count)]
        erp = {"password": PASSWORD, "receives": ["26112"], "deliver": partner.deliver()}
        self.sections = commands.usual_sections(
            simulator,
            store_url,
            gateway={"batch_size": self.BATCH, "timeout": 2 * PATIENCE},
            server={"processes": 3},
            partners={"erp": erp},
        )

    def start(self, **dispatch):
        """Start the nodes that are not running, all at once."""
        usual = {"workers": self.WORKERS, "lease_seconds": 1, "longest_backoff": 0.2}
        commands.write_config(**self.sections, dispatch=usual | dispatch)
        down = [n for n in self.nodes if not n.running or n.running.process.poll() is not None]
        with ThreadPoolExecutor() as pool:
            list(pool.map(InstalledRelay.start, down))

    def node(self, turn):
        return self.nodes[turn % len(self.nodes)]

    def kill(self, *nodes):
        for node in nodes or self.nodes:
            node.running.kill()

    def statuses(self):
        """Each message's status, by its text."""
        found = self.node(0).outbox()
        assert len({stored.message.text for stored in found}) == len(found)
        return {stored.message.text: stored.status for stored in found}

    def drain(self):
        """Wait until no message is queued or being sent."""
        # Asked twice, since a message may go back to the queue between the two questions.
        busy = ("queued", "sending", "queued")
        wait_until(lambda: not any(self.node(0).outbox(most=1, status=each) for each in busy))


def texts(simulator):
    return [accepted.text for accepted in simulator.accepted]


def reports(partner, count):
    return [(fields["REF"], fields["STATE"]) for fields in partner.taken(count)]
