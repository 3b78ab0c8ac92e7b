"""Several processes are one service to the operator."""

import os
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from itertools import pairwise

import psutil
import pytest
import requests

from tests.support import commands, raw, stores
from tests.support.harness import InstalledRelay
from tests.support.relay import PASSWORD, PATIENCE, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def start(stack, simulator, partner):
    def start(processes, server=(), **sections):
        erp = {"password": PASSWORD, "receives": ["26112"], "deliver": partner.deliver()}
        commands.configure(
            gateway=commands.gateway_section(simulator, "soap", "xml", rest_after=1),
            server={"processes": processes, **dict(server)},
            store_url=stores.new_sqlite("pswsoap.db"),
            partners={"erp": erp},
            console={"password": PASSWORD},
            **sections,
        )
        return stack.enter_context(InstalledRelay()).start()

    return start


def listeners(node):
    started = node.running.logged("Started a process")
    return [psutil.Process(each["pid"]) for each in started if each["role"] == "listener"]


@contextmanager
def frozen(process):
    process.suspend()
    wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
    try:
        yield
    finally:
        process.resume()


def test_any_listener_and_its_replacement_take_sessions_over_tcp(start, simulator):
    messages = "<MSGLST><MSG><TEXT>Hei</TEXT><RCV>4790000001</RCV></MSG></MSGLST>"
    session = f"<SESSION><CLIENT>erp</CLIENT><PW>{PASSWORD}</PW>{messages}</SESSION>".encode()
    node = start(4, server={"tcp_listen": "127.0.0.1:0"})
    url = node.running.logged("Listening")[0]["submit_tcp"]
    survivor, _ = listeners(node)
    node.kill_child("listener")
    replacement = psutil.Process(node.running.child("listener"))
    for other in (replacement, survivor):
        with frozen(other):
            assert b"<STATUS>OK" in raw.tcp(url, session)
    wait_until(lambda: len(simulator.accepted) == 2)


def test_counts_are_summed_and_outlive_their_processes(start, simulator):
    def counts():
        return node.metric("submitted_total"), node.metric("attempts_total")

    node = start(4)
    for other in listeners(node):
        with frozen(other):
            node.send()
    wait_until(lambda: counts() == (2, 2))
    for role in ("listener", "dispatcher"):
        node.kill_child(role)
        assert counts() == (2, 2)
    node.send()
    wait_until(lambda: counts() == (3, 3))
    assert len(node.running.logged("Listening")) == 1
    assert node.running.stop() == 0


def test_the_listener_shows_what_the_workers_have_met(start, simulator, partner):
    node = start(3)
    simulator.fail("soap", "unavailable")
    partner.status = 418
    node.send()
    assert node.text("Hei") == 200
    wait_until(lambda: node.metric("route_resting") == 1 and node.metric("pushes_total"))
    page = node.get("/console", auth=("admin", PASSWORD)).text
    assert "The simulated gateway is unavailable." in page
    assert "HTTP 418" in page


def test_listeners_share_the_count_of_failed_logons(start):
    node = start(4)
    first, second = listeners(node)
    with frozen(first):
        for _ in range(7):
            node.session("Hei", password="wrong")
    with frozen(second):
        assert node.session("Hei").elapsed.total_seconds() >= 1


def test_listeners_share_the_limit_on_connections(start):
    def status():
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
        # A second request is begun, since an idle connection would be closed to make room.
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\nGET /healthz")
        return int(connection.recv(1024).split()[1])

    node = start(4, limits={"connections": 4})
    port, statuses = int(node.url.rpartition(":")[2]), []
    with ExitStack() as stack:
        for other in listeners(node):
            with frozen(other):
                statuses += [status() for _ in range(3)]
    assert statuses == [200, 200, 503] * 2


def test_no_process_outlives_a_killed_parent_even_if_it_is_frozen(start):
    running = start(3).running
    parent, *children = running.family()
    children[0].suspend()
    parent.kill()
    wait_until(lambda: not any(map(commands.is_alive, children)))
    assert len(children) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_stops_it_cleanly(number):
    commands.write_config(server={"listen": "127.0.0.1:0", "processes": 2})
    with commands.serve(start_new_session=True) as running:
        family = running.family()
        os.killpg(running.process.pid, number)
        assert running.process.wait(PATIENCE) == 0
    assert not any(map(commands.is_alive, family))
    assert '"error"' not in running.output


def test_a_listener_that_cannot_start_is_tried_with_pauses_and_callers_are_refused(start):
    def set_format(revision):
        with closing(sqlite3.connect("pswsoap.db", timeout=PATIENCE)) as store, store:
            (before,) = store.execute("SELECT version_num FROM pswsoap_version").fetchone()
            store.execute("UPDATE pswsoap_version SET version_num = ?", [revision])
        return before

    def status():
        try:
            return node.get("/healthz").status_code
        except requests.ConnectionError:
            return None

    node = start(2)
    revision = set_format("9999")
    os.kill(node.running.child("listener"), signal.SIGKILL)
    wait_until(lambda: len(node.running.logged("A process has ended")) >= 4)
    assert status() is None
    set_format(revision)
    wait_until(lambda: status() == 200)
    ends = node.running.logged("A process has ended")[1:4]
    assert all("from a newer pswsoap" in each["cause"] for each in ends)
    first, second = (
        (later - earlier).total_seconds()
        for earlier, later in pairwise(datetime.fromisoformat(each["time"]) for each in ends)
    )
    assert first >= 0.25
    assert second >= 0.5


@pytest.mark.parametrize("url", ["sqlite:///no/such/folder.db", "postgresql://a@127.0.0.1:{}/a"])
def test_a_fault_at_the_start_is_told_as_one_process_tells_it(url):
    def outcome(processes):
        server = {"listen": "127.0.0.1:0", "processes": processes, "log_level": "error"}
        commands.write_config(server=server, store={"url": url.format(closed.getsockname()[1])})
        done = commands.run("serve")
        return done.returncode, done.stderr.splitlines()

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, lines = outcome(3)
        assert (status, lines) == outcome(1)
    assert status
    assert len(lines) == 1
