"""Deadlines, reuse, TLS and proxies, and what a failure says about when to push again."""

import asyncio
import base64
import math
from datetime import UTC, datetime

import pytest

from pswsoap.model.events import OutgoingEvent
from pswsoap.push import FailureCause, Pusher
from pswsoap.settings import Destination
from tests.client.test_connections import connections, tunnel_to
from tests.push.conftest import KEY, SMS
from tests.support import stubs
from tests.support.stubs import http, then

NOON = "Fri, 17 May 2030 12:00:00 GMT"


def pushes(url, count=1, protocol="form", **settings):
    """The failure of each push, one after another through one pusher."""
    if protocol == "webhook":
        settings["secret"] = base64.b64encode(KEY).decode()

    async def run():
        pusher = Pusher(Destination(protocol=protocol, url=url, **settings))
        try:
            return [
                await pusher.push(OutgoingEvent(SMS, "1", datetime.now(UTC))) for _ in range(count)
            ]
        finally:
            await pusher.close()

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("protocol", "step"),
    [
        ("form", stubs.hang),
        ("form", then(b"HTTP/1.1 200 OK\r\n\r\n", stubs.endless(b"a", 0.01))),
        ("tcp", then(b"<MSGLST>", stubs.endless(b" ", 0.01))),
    ],
    ids=["silence", "drip", "tcp drip"],
)
def test_one_deadline_covers_the_whole_push(protocol, step, stub):
    (failure,) = pushes(stub(protocol, step).url, protocol=protocol, timeout=0.2)
    assert (failure.reason, failure.cause) == (
        "no whole reply within 0.2 seconds",
        FailureCause.SILENT,
    )


def test_a_reply_without_end_is_cut_off(stub):
    server = stub("form", then(b"HTTP/1.1 200 OK\r\n\r\n", stubs.endless(bytes(2**20))))
    assert "larger than" in pushes(server.url)[0].reason


@pytest.mark.parametrize(
    ("keep_alive", "headers", "expected"),
    [(600, {}, [1, 1, 1]), (0, {}, [1, 2, 3]), (600, {"Keep_Alive": "timeout=0"}, [1, 2, 3])],
)
def test_a_connection_is_reused_while_it_may_be(keep_alive, headers, expected, stub):
    server = stub("form", http(Set_Cookie="a=b", **headers))
    url = server.url.replace("127.0.0.1", "localhost")
    assert pushes(url, 3, keep_alive=keep_alive) == [None] * 3
    assert connections(server) == expected
    assert "cookie" not in server.requests[-1].headers


def test_a_partner_is_verified(stub, authority):
    server = stub("form", http(), tls=authority.server())
    stranger = stub("form", http(), tls=authority.server("other.example"))
    assert pushes(server.url, ca_bundle=authority.bundle) == [None]
    for (failure,) in (pushes(server.url), pushes(stranger.url, ca_bundle=authority.bundle)):
        assert (failure.reason[:11], failure.cause) == ("TLS failed:", FailureCause.UNREACHABLE)
    assert (len(server.requests), stranger.requests) == (1, [])


def test_https_goes_through_the_proxy_with_its_logon(stub, authority):
    server = stub("form", http(), tls=authority.server())
    proxy = stub("proxy", tunnel_to(server))
    address = f"http://me:p%40ss@127.0.0.1:{proxy.port}"
    assert pushes(server.url, proxy=address, ca_bundle=authority.bundle) == [None]
    logon = proxy.requests[0].headers["proxy-authorization"]
    assert base64.b64decode(logon.split()[1]) == b"me:p@ss"
    assert "proxy-authorization" not in server.requests[0].headers


@pytest.mark.parametrize("step", [http(status=407), b"Hei\r\n\r\n", stubs.reset, stubs.hang_up])
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_failure_shows_nothing_of_a_url(scheme, step, stub):
    proxy = stub("proxy", step)
    address = f"http://me:hunter2@127.0.0.1:{proxy.port}"
    (failure,) = pushes(f"{scheme}://127.0.0.1:{proxy.port}/?key=hunter2", proxy=address)
    assert "hunter2" not in failure.reason


def test_a_form_by_get_arrives_byte_for_byte(stub):
    server = stub("form-get", http())
    pushes(server.url + "blå?a=%26#top", protocol="form-get")
    assert server.requests[0].line.startswith("GET /bl%C3%A5?a=%26&")
    assert "TXT=Bl%E5b%E6r+%26+%3Csukker%3E" in server.requests[0].line


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        ("9" * 5000, 3600),
        ("Fri, 17 May 2030 12:02:00 GMT", 120),
        ("Fri May 17 12:02:00 2030", 120),
        ("Fri, 17 May 2030 11:00:00 GMT", 0),
        ("Fri, 17 May 99999999999 11:00:00 GMT", 0),
        *[(nonsense, 0) for nonsense in ("-5", "nan", "soon", "²", "")],
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_seconds_or_a_date(value, seconds, stub):
    (failure,) = pushes(stub("form", http(status=429, Retry_After=value, Date=NOON)).url)
    assert (failure.cause, failure.retry_after) == (FailureCause.BUSY, seconds)


@pytest.mark.parametrize(
    ("protocol", "cause", "rest"),
    [("webhook", FailureCause.GONE, math.inf), ("form", FailureCause.REFUSED, 0)],
)
def test_only_a_webhook_can_be_gone(protocol, cause, rest, stub):
    (failure,) = pushes(stub(protocol, http(status=410)).url, protocol=protocol)
    assert (failure.cause, failure.retry_after) == (cause, rest)


@pytest.mark.parametrize("step", [http(status=410), http(status=429, Retry_After=120)])
def test_a_url_that_asks_for_a_rest_gets_it_while_the_backup_goes_on(step, stub):
    main, backup = stub("webhook", step), stub("webhook", http(), http(status=500))
    taken, failure = pushes(main.url, 2, "webhook", backup_url=backup.url)
    assert (taken, failure.cause, failure.retry_after) == (None, FailureCause.REFUSED, 0)
    assert (len(main.requests), len(backup.requests)) == (1, 2)
