"""Stores with a long history beside a new one: traffic, pages, purging and memory. Linux only.

    python -m tests.benchmarks.history 1000000 10000000 [--postgres]

A million messages take about 1.5 GB of disk. Processor time and bytes are those of the service's
own processes, so on PostgreSQL they leave out the server's.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import ExitStack, chdir, closing
from datetime import UTC, datetime, timedelta
from functools import partial

import requests
from sqlalchemy import text

from tests.benchmarks import filling, rig
from tests.benchmarks.pairs import in_turn
from tests.support.commands import PSWSOAP
from tests.support.postgres import Postgres

COUNT = 5_000
_COSTS = ("a second", "µs of processor time each", "kB read each", "kB written each")


def traffic(service):
    """Relay messages and match their reports. Return the `_COSTS` of both."""

    def costs(work):
        before = service.resources_used()
        rate = work()
        used = zip(before, service.resources_used(), (1e6, 1e-3, 1e-3), strict=True)
        return rate, *((after - start) * unit / COUNT for start, after, unit in used)

    return *costs(partial(service.relay, COUNT)), *costs(service.match_reports)


def traffic_rows(services, rounds, remark=""):
    figures = in_turn(rounds, *(partial(traffic, each) for each in services))
    names = (f"{work}{remark}: {cost}" for work in ("Relay", "Matching") for cost in _COSTS)
    return zip(names, zip(*figures, strict=True), strict=True)


def pages(service):
    """Name each page, and give its address."""
    number, reference = service.last["references"][0]
    ours = service.read(lambda c: c.scalar(text("SELECT min(reference) FROM messages")))
    now = datetime.now(UTC)
    month = f"since={now - timedelta(days=30):%Y-%m-%d}"
    return {
        "Overview of a week": "?window=week",
        "Latest messages": "messages",
        "Failed messages": "messages?status=failed&partner=erp",
        "Search by number": f"messages?number={number}",
        "Search by the gateway's reference": f"messages?reference={reference}",
        "The oldest message": f"messages/{ours}",
        "Incoming": "incoming",
        "Incoming by number": f"incoming?number={number}",
        "Needs attention": "attention",
        "Usage of 30 days": f"usage?{month}",
        "Usage from within an hour": f"usage?since={now - timedelta(days=2):%Y-%m-%dT%H}:30",
    }


def page_rows(services, rounds):
    def milliseconds(work, *arguments, **options):
        started = time.perf_counter()
        work(*arguments, **options)
        return (time.perf_counter() - started) * 1e3

    def show(url):
        requests.get(url, auth=("admin", "secret"), timeout=300).raise_for_status()

    addresses = [
        {name: f"{each.url}/console/{path}" for name, path in pages(each).items()}
        for each in services
    ]
    for name in addresses[0]:
        loads = (partial(milliseconds, show, each[name]) for each in addresses)
        yield f"{name}: ms", in_turn(rounds, *loads)
    run = partial(milliseconds, subprocess.run, check=True, capture_output=True)
    usage = [PSWSOAP, "usage", "--since", "2000-01-01", "--config"]
    runs = (partial(run, [*usage, each.config]) for each in services)
    yield "`pswsoap usage` of all time: ms", in_turn(min(rounds, 3), *runs)


def purging_rows(services, rounds):
    old = f"messages WHERE created_at < {time.time() - 86_400}"
    before = [(each.count(old), time.monotonic()) for each in services]
    yield from traffic_rows(services, rounds, " while purging")
    rates = [
        (count - each.count(old)) / (time.monotonic() - started)
        for each, (count, started) in zip(services, before, strict=True)
    ]
    yield "Messages purged: a second", rates
    yield "Peak memory while purging: MB", [each.peak_megabytes() for each in services]


def compare(stub, urls, rounds):
    """Yield the name of each figure, and its value for each store."""
    with ExitStack() as stack:
        services = [stack.enter_context(rig.MeasuredRelay(stub, url)) for url in urls]
        yield from traffic_rows(services, rounds)
        yield from page_rows(services, rounds)
        yield "Peak memory: MB", [each.peak_megabytes() for each in services]
    with ExitStack() as stack:
        purging = partial(rig.MeasuredRelay, stub, store={"retention_days": 1})
        yield from purging_rows([stack.enter_context(purging(url)) for url in urls], rounds)


def report(stub, stores, rounds):
    """Print the table for these stores, given by name and URL. The first is the baseline."""
    print(f"| Figure | {' | '.join(stores)} |\n|---|{'--:|' * len(stores)}")
    for name, (new, *others) in compare(stub, stores.values(), rounds):
        cells = (f"{each:,.1f}" + (f" ({each / new:.2f})" if new else "") for each in others)
        print(f"| {name} | {new:,.1f} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stored", nargs="+", type=int, help="how many messages a store holds")
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--folder", help="where SQLite's stores go; it should be on a real disk")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=options.folder))
        stack.enter_context(chdir(folder))
        server = stack.enter_context(closing(Postgres())) if options.postgres else None

        def store(count):
            url = server.new_database() if server else f"sqlite:///{count}.db"
            return filling.fill(url, count) if count else url

        stores = {f"{count:,} stored": store(count) for count in (0, *options.stored)}
        report(stack.enter_context(rig.stub_gateway()), stores, options.rounds)


if __name__ == "__main__":
    main()
