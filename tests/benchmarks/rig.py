"""The processes that are measured, and the bare zeep client that drives them."""

import itertools
import os
import re
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import requests
import zeep
from sqlalchemy import text

from pswsoap import Sms, contracts
from pswsoap.store.database import Database
from pswsoap.store.outbox import intake
from pswsoap.testing import wait_until
from tests.benchmarks import load
from tests.support import commands
from tests.support.harness import InstalledRelay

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
def listening(ports, *arguments, **options):
    """Run a program, from the moment when it listens on all these ports."""
    with commands.Running(*arguments, **options):
        wait_until(lambda: all(map(_is_listening, ports)), 60)
        yield


@contextmanager
def _server(port, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with listening([port], *arguments, program=sys.executable, env=environment):
        yield f"http://127.0.0.1:{port}"


def stub_gateway():
    port = commands.free_port()
    return _server(port, "-m", "tests.benchmarks.stub", str(port))


def stock_spyne():
    port = commands.free_port()
    options = ["--threads=8", f"--bind=127.0.0.1:{port}", "--log-level=error", "--keep-alive=30"]
    return _server(port, "-m", "gunicorn", *options, "tests.benchmarks.stock_spyne:application")


def gateway_section(stub):
    return {"username": "u", "password": "p", "routes": [{"transport": "soap", "url": stub}]}


def arrivals(stub, count):
    """Wait until the stub has `count` messages, and check that it got each once."""
    seen = requests.get(f"{stub}/{count}", timeout=300).json()
    assert seen["count"] == seen["distinct"] == count, f"{seen['count']} sent for {count}"
    return seen


class MeasuredRelay(InstalledRelay):
    """`pswsoap serve` with its default settings, and `nodes - 1` more on the same store."""

    def __init__(self, stub, store_url=None, nodes=1, store=None, **partner):
        super().__init__()
        name = f"relay{next(_names)}"
        self.stub = stub
        store_url = store_url or f"sqlite:///{name}.db"
        sections = commands.usual_sections(
            store_url=store_url,
            store=store or {},
            gateway=gateway_section(stub),
            partners={"erp": {"password": "secret", **partner}},
            console={"password": "secret"},
        )
        self.config = config = commands.write_config(f"{name}.toml", **sections)
        others = [self.enter_context(InstalledRelay()) for _ in range(nodes - 1)]
        self.partners = [BareZeep(node.start("--config", config).url) for node in (self, *others)]
        self.database = self.enter_context(Database(store_url))

    def count(self, rows):
        return self.read(lambda c: c.scalar(text(f"SELECT count(*) FROM {rows}")))

    def fill(self, count):
        """Queue a campaign faster than it can be sent, by writing it to the store."""
        messages = [Sms(to, TEXT.format(n), sender="Acme") for n, to in enumerate(people(count))]
        order = intake.SubmitRequest("erp", messages, rules=None)
        self.write(intake.submit, order, self.database.now())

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

    def match_reports(self):
        """Reports a second, for the last 5,000 messages that were relayed."""
        accepted = "messages WHERE status = 'accepted'"
        before, sent = self.count(accepted), self.last["references"]
        rate, _ = load.call_back(self.url, [load.report(*pair) for pair in sent])
        assert self.count(accepted) == before - len(sent)
        return rate

    def resources_used(self):
        """A node's seconds of processor time so far, and the bytes that it has read and written."""
        each = [_resources_used(process.pid) for process in self.running.family()]
        return [sum(column) for column in zip(*each, strict=True)]

    def peak_megabytes(self):
        """The peaks of a node's processes together, with the pages that they share counted once."""
        sizes = [_kibibytes(process.pid) for process in self.running.family()]
        own = sum(s["VmHWM"] - s["VmRSS"] + s["Pss_Anon"] + s["Pss_Shmem"] for s in sizes)
        return (own + max(s["RssFile"] for s in sizes)) * 1024 / 1e6


def _resources_used(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    counts = dict(re.findall(r"(\w+): (\d+)", Path(f"/proc/{pid}/io").read_text()))
    seconds = (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
    return seconds, int(counts["rchar"]), int(counts["wchar"])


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
