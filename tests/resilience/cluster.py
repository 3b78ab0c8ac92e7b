"""Real `pswsoap serve` nodes, of several processes: one on SQLite, or two that share PostgreSQL."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pswsoap.store import views
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import PASSWORD, PATIENCE, wait_until

WORKERS, BATCH = 2, 10


class Turnstile:
    """Holds the gateway just after it has taken its nth message, before it has answered."""

    def __init__(self):
        self.stops = set()
        self._count = 0
        self._reached, self._let_go = threading.Semaphore(0), threading.Semaphore(0)

    def __call__(self, accepted):
        self._count += 1
        if self._count in self.stops:
            self._reached.release()
            self._let_go.acquire()

    def wait(self):
        assert self._reached.acquire(timeout=PATIENCE)

    def let_go(self):
        self._let_go.release()

    def open(self):
        self.stops = set()
        self.let_go()


class Cluster:
    def __init__(self, store_url, simulator, partner):
        self.store_url = store_url
        self.nodes = [InstalledRelay() for _ in range(1 if store_url.startswith("sqlite") else 2)]
        self.sections = {
            "gateway": commands.gateway_section(simulator, batch_size=BATCH, timeout=2 * PATIENCE),
            "server": {"listen": "127.0.0.1:0", "processes": 3},
            "store": {"url": store_url},
            "partners": {
                "erp": {"password": PASSWORD, "receives": ["26112"], "deliver": partner.deliver()}
            },
        }

    def start(self, **dispatch):
        """Start the nodes that are not running, all at once."""
        dispatch = {"workers": WORKERS, "lease_seconds": 1, "longest_backoff": 0.2, **dispatch}
        commands.write_config(**self.sections, dispatch=dispatch)
        down = [n for n in self.nodes if not n.running or n.running.process.poll() is not None]
        with ThreadPoolExecutor() as pool:
            list(pool.map(InstalledRelay.start, down))

    def node(self, turn):
        return self.nodes[turn % len(self.nodes)]

    def kill(self, *nodes):
        for node in nodes or self.nodes:
            if node.running:
                node.running.kill()

    @property
    def database(self):
        return self.nodes[0].database

    def statuses(self):
        """By text."""
        found = self.database.read(views.find_messages, views.Search(), 10_000)
        assert len({stored.message.text for stored in found}) == len(found)
        return {stored.message.text: stored.status for stored in found}

    def drain(self):
        def busy(status):
            return self.database.read(views.find_messages, views.Search(status=status), 1)

        # Asked twice, since a message may go back to the queue between the two questions.
        wait_until(lambda: not any(map(busy, ("queued", "sending", "queued"))))

    def close(self):
        for node in self.nodes:
            node.close()
