"""What the listeners repair, and what they turn away before any endpoint sees it."""

import resource
from contextlib import ExitStack

import psutil
import pytest

from tests.service.test_refusals import kept
from tests.support import raw
from tests.support.commands import serve, write_config
from tests.support.harness import texts
from tests.support.relay import ANNA, PASSWORD, wait_until

HEALTH = raw.head("/healthz", method="GET")


def submit_by_get(relay, text):
    line = f"GET /http4sms/send.asp?USER=erp&PW={PASSWORD}&RCV={ANNA}&TXT={text} HTTP/1.1"
    return raw.exchange(relay.url, f"{line}\r\n\r\n".encode())


def test_an_unescaped_text_is_sent_whole(relay, simulator):
    for text in ("Order+#1042+is+ready", "blåbær"):
        assert submit_by_get(relay, text).text == "0\r\nOK"
    wait_until(lambda: len(texts(simulator)) == 2)
    assert texts(simulator) == ["Order #1042 is ready", "blåbær"]


def test_a_request_that_the_server_cannot_read_is_among_the_refusals(relay):
    assert submit_by_get(relay, "Hei\n\nKari").status == 400
    assert submit_by_get(relay, "x" * 70_000).status == 431
    broken, long = kept(relay)
    assert broken[2:6] == long[2:6] == (None, "request", "http", "127.0.0.1")
    assert "line break" in broken.reason
    assert "larger than 65536 bytes" in long.reason
    assert relay.outbox() == []


def test_a_refused_connection_is_logged_counted_and_listed(start, caplog):
    relay = start(limits={"connections": 1}, server={"tcp_listen": "127.0.0.1:0"})
    tcp_url = relay.service.submit_tcp_url
    with raw.Peer(relay.url) as busy, raw.Peer(tcp_url):
        busy.send(raw.head("/sms", {"Content-Length": 1, "Expect": "100-continue"})).reply()
        assert raw.exchange(relay.url, HEALTH).status == 503
        assert raw.tcp(tcp_url, b"") == b"Too many connections.\0"
        assert [(row.interface, row.reason) for row in kept(relay)] == [
            ("http", "Too many connections."),
            ("tcp", "Too many connections."),
        ]
        busy.send(b" ").reply()
        assert relay.metric("overloads_total", resource="connections") == 2
    assert "limits.connections" in caplog.text


@pytest.mark.slow
def test_idle_connections_make_room_when_file_descriptors_run_out():
    server = {"listen": "127.0.0.1:0", "processes": 1}
    write_config(server=server, partners={"erp": {"password": PASSWORD}})
    with serve() as running, ExitStack() as stack:
        psutil.Process(running.process.pid).rlimit(resource.RLIMIT_NOFILE, (128, 128))
        for _ in range(200):
            assert stack.enter_context(raw.Peer(running.url)).send(HEALTH).reply().status == 200
        running.wait_for("Running out of file descriptors")
        metrics = raw.get(f"{running.url}/metrics").text
    assert float(metrics.split('overloads_total{resource="descriptors"}')[1].split()[0]) > 0
