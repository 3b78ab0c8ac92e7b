"""The processes that are measured, and the bare zeep client that drives them."""

import itertools
import re
import socket
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import requests
import zeep
from sqlalchemy import text

from pswsoap import Sms, contracts
from pswsoap.store import outbox
from pswsoap.store.database import Database
from pswsoap.testing import wait_until
from tests.support import commands

ROOT = Path(__file__).parents[2]
TEXT = "Hei! Koden din er {:06d}. Den gjelder i fem minutter. Hilsen Blåbær AS"
_names = itertools.count()
_people = itertools.count()


def people(count):
    """New receivers, scattered as real ones are, so that no index is flattered."""
    return [str(4790000000 + next(_people) * 7_919_003 % 10_000_000) for _ in range(count)]


def _is_listening(port):
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def listening(command, ports, cwd):
    process = psutil.Popen(command, cwd=cwd)
    try:
        wait_until(lambda: all(map(_is_listening, ports)), 60)
        yield
    finally:
        for each in (process, *process.children()):
            each.kill()
        process.wait()


@contextmanager
def _server(port, *arguments, cwd):
    with listening([sys.executable, *arguments], [port], cwd):
        yield f"http://127.0.0.1:{port}"


def stub_gateway():
    port = commands.free_port()
    return _server(port, "-m", "tests.benchmarks.stub", str(port), cwd=ROOT)


def stock_spyne():
    port = commands.free_port()
    options = ["--threads=8", f"--bind=127.0.0.1:{port}", "--log-level=error", "--keep-alive=30"]
    application = [f"--pythonpath={ROOT}", "tests.benchmarks.stock_spyne:application"]
    return _server(port, "-m", "gunicorn", *options, *application, cwd=".")


def gateway_section(stub):
    return {"username": "u", "password": "p", "routes": [{"transport": "soap", "url": stub}]}


def arrivals(stub, count):
    """Wait until the stub has `count` messages, and check that it got each once."""
    seen = requests.get(f"{stub}/{count}", timeout=300).json()
    assert seen["count"] == seen["distinct"] == count, f"{seen['count']} sent for {count}"
    return seen


class Relay:
    """`pswsoap serve` with its default settings, on one or more nodes."""

    def __init__(self, stub, store_url=None, nodes=1, **partner):
        name = f"relay{next(_names)}"
        self.stub = stub
        self.store_url = store_url or f"sqlite:///{name}.db"
        self._nodes = nodes
        self._config = commands.write_config(
            f"{name}.toml",
            gateway=gateway_section(stub),
            server={"listen": "127.0.0.1:0"},
            store={"url": self.store_url},
            partners={"erp": {"password": "secret", **partner}},
            console={"password": "secret"},
        )

    def __enter__(self):
        with ExitStack() as stack:
            self.nodes = [
                stack.enter_context(commands.serve("--config", self._config))
                for _ in range(self._nodes)
            ]
            self.url = self.nodes[0].url
            self.partners = [BareZeep(node.url) for node in self.nodes]
            self._database = stack.enter_context(Database(self.store_url))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def count(self, rows):
        return self._database.read(lambda c: c.scalar(text(f"SELECT count(*) FROM {rows}")))

    def fill(self, count):
        """Queue a campaign faster than it can be sent, by writing it to the store."""
        messages = [Sms(to, TEXT.format(n), sender="Acme") for n, to in enumerate(people(count))]
        order = outbox.Order("erp", messages, rules=None)
        self._database.write(outbox.submit, order, self._database.now())

    def relay(self, count):
        """Messages a second, from the first submission until the stub has the last."""
        accepted = "messages WHERE status = 'accepted'"
        before, numbers = self.count(accepted), people(count)
        started = time.monotonic()
        for partner, start in zip(itertools.cycle(self.partners), range(0, count, 100)):
            partner.send_batch(numbers[start : start + 100])
        self.last = arrivals(self.stub, count)
        wait_until(lambda: self.count(accepted) == before + count, 60)
        return count / (self.last["last_at"] - started)

    def peak_megabytes(self):
        """The peaks of a node's processes together, with the pages that they share counted once."""
        sizes = [_kibibytes(process.pid) for process in self.nodes[0].family()]
        own = sum(s["VmHWM"] - s["VmRSS"] + s["Pss_Anon"] + s["Pss_Shmem"] for s in sizes)
        return (own + max(s["RssFile"] for s in sizes)) * 1024 / 1e6


def _kibibytes(pid):
    lines = "".join(Path(f"/proc/{pid}/{name}").read_text() for name in ("status", "smaps_rollup"))
    return {name: int(size) for name, size in re.findall(r"(\w+):\s*(\d+) kB", lines)}


class BareZeep:
    def __init__(self, url):
        binding = f"{{{contracts.SMS.namespace}}}SMSServiceSoap"
        client = zeep.Client(str(contracts.SMS.file))
        self._service = client.create_service(binding, url + contracts.SMS.url_path)

    def send_batch(self, numbers):
        messages = [_record(index, number) for index, number in enumerate(numbers)]
        results = self._service.SendMessages("erp", "secret", {"SMSMessage": messages})
        assert [result.Code for result in results] == [200] * len(numbers)

    def send_one(self, number):
        assert self._service.SendSingleMessage("erp", "secret", _record(0, number)).Code == 200


def _record(index, number):
    return {
        "ReceiverNumber": number,
        "SenderNumber": "Acme",
        "Text": TEXT.format(index),
        "Tariff": 0,
        "TimeToLive": 0,
        "RequestReceipt": True,
    }
