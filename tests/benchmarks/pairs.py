"""Each piece of work beside its baseline. The two take turns, so that noise falls on both."""

import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from urllib.parse import urlsplit

import requests

from pswsoap import Client, Sms
from pswsoap.testing import wait_until
from tests.benchmarks import load, loop, rig
from tests.benchmarks.filling import fill
from tests.benchmarks.kannel import Kannel
from tests.benchmarks.rig import BareZeep, MeasuredRelay, arrivals, people
from tests.support.commands import PSWSOAP, free_port
from tests.support.postgres import Postgres

BULK = 20_000
LOOP = 6_000
EVERY_RULE = {
    "countries": ["NO"],
    "mobile_only": True,
    "daily_parts": 10**9,
    "daily_tariff": 10**9,
    "per_receiver": {"messages": 5, "minutes": 60},
    "hours": "00:00-24:00",
    "ttl": 60,
    "urgent_ttl": 5,
    "secret_text": True,
    "opt_out": True,
}


@dataclass
class Row:
    work: str
    baseline: str
    ours: float
    theirs: float | None
    unit: str

    def __str__(self):
        ratio = f"{self.ours / self.theirs:.2f}" if self.theirs else ""
        both = (self.ours, self.theirs)
        figures = [f"{each:,.{int(each < 100)}f}{self.unit}" if each else "" for each in both]
        return f"| {' | '.join([self.work, self.baseline, *figures, ratio])} |"


def in_turn(rounds, *contestants):
    """The median of each, after a round that warms them up."""
    results = [[run() for run in contestants] for _ in range(rounds + 1)][1:]
    return [_median(column) for column in zip(*results, strict=True)]


def _median(values):
    if isinstance(values[0], tuple):
        return tuple(map(median, zip(*values, strict=True)))
    return median(values)


def _rate_to_stub(stub, count, send):
    numbers = people(count)
    started = time.perf_counter()
    send(numbers)
    seconds = time.perf_counter() - started
    arrivals(stub, count)
    return count / seconds


def _zeep_batches(stub):
    bare = BareZeep(stub)

    def send(numbers):
        for start in range(0, len(numbers), 100):
            bare.send_batch(numbers[start : start + 100])

    return lambda: _rate_to_stub(stub, BULK, send)


def _loop_through_pswsoap(work, **rules):
    """The rate, and the peak of memory."""
    port = free_port()
    deliver = {"protocol": "soap", "url": f"http://127.0.0.1:{port}{loop.PARTNER_PATH}"}
    with MeasuredRelay(f"http://127.0.0.1:{port}", deliver=deliver, **rules) as service:
        rate = loop.rate(loop.Soap(urlsplit(service.url).port), port, work)
        assert service.count("messages WHERE status = 'delivered'") == work.count
        return rate, service.peak_megabytes()


def _loop_through_kannel(work):
    port = free_port()
    with Kannel(port).running() as kannel:
        return loop.rate(kannel, port, replace(work, batch=1))


def whole_loop(stub, rounds):
    peaks = []
    for name, work in (
        ("one message a request", loop.Work(LOOP)),
        ("batches of 100", loop.Work(LOOP, batch=100)),
        ("one a request, partner and gateway 20 ms away", loop.Work(LOOP, delay=0.02)),
    ):
        runs = [(*_loop_through_pswsoap(work), _loop_through_kannel(work)) for _ in range(rounds)]
        ours, peak, theirs = _median(runs)
        peaks.append(peak)
        baseline = "Kannel" if work.batch == 1 else "Kannel, which has no batches"
        yield Row(f"Whole loop, {name}", baseline, ours, theirs, "/s")
    yield Row("Peak memory in the whole loop", "", max(peaks), None, " MB")


def rules(stub, rounds):
    work = loop.Work(LOOP)
    runs = [
        (_loop_through_pswsoap(work, **EVERY_RULE)[0], _loop_through_pswsoap(work)[0])
        for _ in range(rounds)
    ]
    yield Row("Whole loop with every rule on", "no rule", *_median(runs), "/s")


def urgency(_, rounds):
    def milliseconds():
        (number,) = people(1)
        form = {"USER": "erp", "PW": "secret", "RCV": number, "TXT": "Kode"}
        started = time.monotonic()
        assert session.post(service.url, form, headers={"Pswsoap-Priority": "urgent"}).ok
        time.sleep(0.1)
        return (wait_until(lambda: session.get(f"{stub}/at/{number}").json(), 60) - started) * 1e3

    with rig.stub_gateway() as stub, MeasuredRelay(stub) as service, requests.Session() as session:
        idle = median(milliseconds() for _ in range(30))
        while service.count("messages WHERE send_at > 0") < 140_000:
            service.fill(10_000)
        behind = median(milliseconds() for _ in range(30))
        assert service.count("messages WHERE send_at > 0") >= 100_000
    yield Row("An urgent message behind 100,000", "an idle relay", behind, idle, " ms")


def callbacks(stub, rounds):
    calls = [load.incoming_sms(index) for index in range(4_000)]
    with MeasuredRelay(stub) as relay, rig.stock_spyne() as stock:
        ours, theirs = in_turn(
            rounds, lambda: load.call_back(relay.url, calls), lambda: load.call_back(stock, calls)
        )
        with closing(sqlite3.connect("stock.db")) as connection:
            (stored,) = connection.execute("SELECT count(*) FROM events").fetchone()
        assert relay.count("events") == stored == len(calls) * (rounds + 1)
    baseline = "stock spyne on gunicorn"
    yield Row("SOAP callbacks, 32 connections", baseline, ours[0], theirs[0], "/s")
    yield Row("Their 99th percentile", baseline, ours[1] * 1e3, theirs[1] * 1e3, " ms")


def json_intake(_, rounds):
    def rate(dialect, batch, count):
        calls = [dialect.submission(people(batch)) for _ in range(count // batch)]
        return batch * load.call_back(service.url, calls)[0]

    with MeasuredRelay(f"http://127.0.0.1:{free_port()}") as service:  # so that nothing leaves
        for name, *work in (("one message a request", 1, 3_000), ("arrays of 100", 100, 10_000)):
            dialects = (loop.Json(), loop.Soap(None))
            ours, theirs = in_turn(rounds, *(partial(rate, each, *work) for each in dialects))
            yield Row(f"Submitting by JSON, {name}", "by SOAP", ours, theirs, "/s")
        assert service.count("messages") == 2 * (rounds + 1) * 13_000


def sending(stub, rounds):
    client = Client("u", "p", routes=[{"transport": "soap", "url": stub}])
    bare = BareZeep(stub)

    def send_many(numbers):
        messages = [Sms(to, rig.TEXT.format(i), sender="Acme") for i, to in enumerate(numbers)]
        assert all(result.accepted for result in client.send_many(messages))

    ours, batches, singles = in_turn(
        rounds,
        lambda: _rate_to_stub(stub, BULK, send_many),
        _zeep_batches(stub),
        lambda: _rate_to_stub(stub, BULK // 10, lambda numbers: list(map(bare.send_one, numbers))),
    )
    work = "`send_many`, 20,000 SMS"
    yield Row(work, "bare zeep, batches of 100", ours, batches, "/s")
    yield Row(work, "bare zeep, one call a message", ours, singles, "/s")


def relay(stub, rounds):
    with MeasuredRelay(stub) as service:
        ours, theirs = in_turn(rounds, lambda: service.relay(BULK), _zeep_batches(stub))
    yield Row("Relay on SQLite", "bare zeep, batches of 100", ours, theirs, "/s")


def latency(stub, rounds):
    def until_stub_has_it(sender):
        time.sleep(0.03)  # so that the relay is idle
        started = time.monotonic()
        sender.send_one(*people(1))
        returned = time.monotonic()
        return (arrivals(stub, 1)["last_at"] - started) * 1e3, (returned - started) * 1e3

    bare = BareZeep(stub)
    with MeasuredRelay(stub) as service:
        ours, theirs = in_turn(
            rounds * 40,
            lambda: until_stub_has_it(service.partners[0]),
            lambda: until_stub_has_it(bare),
        )
        wait_until(lambda: service.count("messages WHERE status = 'accepted'") == rounds * 40 + 1)
    work = "One message through an idle relay, until the gateway has it"
    yield Row(work, "bare zeep, one call", ours[0], theirs[1], " ms")


def full_store(stub, rounds):
    def work(service):
        rate = service.relay(BULK // 2)
        sent = service.last["references"]
        return rate, service.match_reports(), _search_rate(service.url, sent[:150])

    with (
        MeasuredRelay(stub, fill("sqlite:///full.db", 1_000_000)) as full,
        MeasuredRelay(stub) as empty,
    ):
        ours, theirs = in_turn(rounds, lambda: work(full), lambda: work(empty))
    for name, one, other in zip(
        ("Relay", "Report matching", "Console search"), ours, theirs, strict=True
    ):
        yield Row(f"{name}, 1,000,000 stored", "a new store", one, other, "/s")


def _search_rate(url, sent):
    with requests.Session() as session:
        session.auth = ("admin", "secret")
        started = time.perf_counter()
        for number, reference in sent:
            for query in ({"number": number}, {"reference": reference}):
                page = session.get(f"{url}/console/messages", params=query, timeout=30)
                assert page.ok
                assert "Koden din" in page.text
        return 2 * len(sent) / (time.perf_counter() - started)


def memory(stub, rounds):
    def peak(count):
        with MeasuredRelay(stub) as service:
            service.relay(count)
            return service.peak_megabytes()

    peaks = [(peak(10 * BULK), peak(BULK)) for _ in range(min(rounds, 3))]
    large, small = _median(peaks)
    yield Row("Peak memory relaying 200,000", "relaying 20,000", large, small, " MB")


def start_up(stub, rounds):
    def milliseconds(*command):
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return (time.perf_counter() - started) * 1e3

    ours, theirs = in_turn(
        rounds * 3,
        lambda: milliseconds(PSWSOAP, "--help"),
        lambda: milliseconds(sys.executable, "-c", "import zeep"),
    )
    yield Row("`pswsoap --help`", '`python -c "import zeep"`', ours, theirs, " ms")


def postgres(stub, rounds):
    with (
        closing(Postgres()) as server,
        MeasuredRelay(stub, server.new_database()) as one,
        MeasuredRelay(stub, server.new_database(), nodes=2) as two,
    ):
        assert one.count("pg_settings WHERE name = 'fsync' AND setting = 'on'")
        single, double, theirs = in_turn(
            rounds, lambda: one.relay(BULK), lambda: two.relay(BULK), _zeep_batches(stub)
        )
    for nodes, ours in (("one node", single), ("two nodes", double)):
        yield Row(f"Relay on PostgreSQL, {nodes}", "bare zeep, batches of 100", ours, theirs, "/s")


ALL = (
    whole_loop,
    rules,
    urgency,
    callbacks,
    json_intake,
    sending,
    relay,
    latency,
    full_store,
    memory,
    start_up,
    postgres,
)
