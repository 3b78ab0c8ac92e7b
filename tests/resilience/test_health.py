"""A real process, whose store or standard error lets it down."""

import fcntl
import json
import os
import resource
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest
import requests

from tests.support import commands
from tests.support.databases import Pooler, execute
from tests.support.harness import InstalledRelay
from tests.support.relay import Caller, wait_until

pytestmark = pytest.mark.slow

FULL = """
    CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
    CREATE TRIGGER full_disk BEFORE INSERT ON messages EXECUTE FUNCTION full_disk()
"""
# Logs 100 lines more than may wait, prints the metric of those dropped, and stays.
FLOOD = """
import logging, signal
from pswsoap.service import logs, metrics

logs.configure("info")
for _ in range(10_100):
    logging.getLogger("pswsoap").info("Hei")
(family,) = (each for each in metrics.Metrics().collect() if "lines_dropped" in each.name)
print(family.samples[0].value, flush=True)
signal.pause()
"""


@pytest.fixture
def serve(simulator, stack):
    def serve(url):
        commands.configure(simulator, url)
        return stack.enter_context(InstalledRelay()).start()

    return serve


def health(node):
    up = node.metric("store_up")
    return node.get("/healthz").status_code, node.get("/readyz").status_code, up


def test_work_goes_on_when_the_open_connections_fall_silent(serve, stack, postgres_url, simulator):
    pooler = stack.enter_context(closing(Pooler(postgres_url)))
    node = serve(pooler.url)
    pooler.hang()
    started = time.monotonic()
    first = node.session("during")
    assert first.elapsed.total_seconds() < 15
    wait_until(lambda: node.session("after").ok)
    wait_until(lambda: "after" in [each.text for each in simulator.accepted])
    assert time.monotonic() - started < 30
    wait_until(lambda: health(node) == (200, 200, 1))
    assert [each.text for each in simulator.accepted].count("during") == first.ok
    pooler.hang()
    assert node.running.stop() == 0


def test_a_full_disk_makes_a_node_unready_though_a_small_write_fits(serve, store_url):
    node = serve(store_url)
    assert health(node) == (200, 200, 1)
    if store_url.startswith("sqlite"):
        room = Path("store.db-wal").stat().st_size + 100_000
        for process in node.running.family():
            process.rlimit(resource.RLIMIT_FSIZE, (room, room))
    else:
        execute(store_url, FULL)
    assert node.session(*["x" * 600] * 500).status_code == 503
    assert health(node) == (200, 503, 0)
    assert "refused a write" in node.get("/readyz").text


def test_a_node_is_unready_for_as_long_as_its_store_is_read_only(serve, postgres, postgres_url):
    def set_read_only(value):
        name = execute(postgres_url, "SELECT current_database()")[0][0]
        change = f"ALTER DATABASE {name} SET default_transaction_read_only = {value}"
        postgres.execute(change)

    node = serve(postgres_url)
    set_read_only("on")
    postgres.disconnect(postgres_url)
    wait_until(lambda: health(node) == (200, 503, 0))
    assert node.session("Hei").status_code == 503
    set_read_only("off")
    wait_until(lambda: health(node) == (200, 200, 1))


def full_pipe(stack):
    reading, writing = os.pipe()
    stack.callback(os.close, writing)
    os.write(writing, b"\n" * fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ))
    return stack.enter_context(os.fdopen(reading)), writing


def test_work_and_sigterm_do_not_wait_for_a_reader_of_the_log(sqlite_url, stack, simulator):
    def is_up():
        with suppress(requests.ConnectionError):
            return node.get("/healthz").ok

    address = f"127.0.0.1:{commands.free_port()}"
    commands.configure(simulator, sqlite_url, server={"listen": address})
    running = stack.enter_context(commands.Running("serve", stderr=full_pipe(stack)[1]))
    node = Caller(f"http://{address}")
    wait_until(is_up)
    node.send("Hei")
    wait_until(lambda: simulator.accepted)
    assert "pswsoap_log_lines_dropped_total 0" in node.get("/metrics").text
    assert running.stop() == 0


def test_dropped_lines_are_counted_and_told_of_when_the_log_flows_again(stack):
    reader, writing = full_pipe(stack)
    flood = commands.Running("-c", FLOOD, program=sys.executable, stderr=writing)
    dropped = float(stack.enter_context(flood).wait_for("\n").output)
    entries = (json.loads(line) for line in reader if line.strip())
    lines = [next(entries) for _ in range(10_101 - int(dropped))]
    assert dropped >= 99
    told = [(each["message"], each["lines"]) for each in lines if each["message"] != "Hei"]
    assert told == [("Dropped log lines", dropped)]
