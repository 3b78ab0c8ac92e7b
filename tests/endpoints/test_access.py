import asyncio
import base64

import pytest

from pswsoap import Receiver, SettingsError
from pswsoap.endpoints import access
from tests.adapters.reader import samples as s
from tests.endpoints.servers import under_waitress
from tests.support import raw


def basic(logon, codec="utf-8"):
    return {"Authorization": "Basic " + base64.b64encode(logon.encode(codec)).decode()}


@pytest.fixture
def pauses(mocker):
    """The throttle's clock stands still, and its pauses are noted and skipped."""
    noted = []

    async def sleep(seconds):
        noted.append(seconds)

    mocker.patch.object(access, "time", monotonic=lambda: 1000.0, sleep=noted.append)
    mocker.patch.object(access, "asyncio", sleep=sleep)
    return noted


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (basic("gateway:blå:bær"), 200),
        (basic("gateway:blå:bær", "latin-1"), 200),
        (basic("gateway:blå"), 401),
        ({"Authorization": "Basic \xe5="}, 401),
        ({"Authorization": "Bearer a"}, 401),
        ({}, 401),
    ],
)
def test_only_the_right_logon_passes(inbox, headers, status):
    with Receiver(**inbox.handlers, username="gateway", password="blå:bær").serve() as url:
        reply = raw.post(url, b"TXT=hei", headers)
    assert (reply.status, len(inbox)) == (status, status == 200)
    assert ("WWW-Authenticate" in reply.headers) == (status == 401)


def test_nothing_from_a_stranger_is_kept(inbox):
    with Receiver(**inbox.handlers, username="a", password="b").serve() as url:
        assert (raw.post(url, b"<broken").status, inbox.unreadable) == (401, [])


@pytest.mark.parametrize(
    ("proxies", "forwarded_for", "status"),
    [
        ([], None, 403),
        ([], "192.0.2.1", 403),
        (["127.0.0.1"], "192.0.2.1", 200),
        ("127.0.0.0/8", "192.0.2.1:5000, 127.0.0.9", 200),
        (["127.0.0.1"], "::ffff:192.0.2.1", 200),
        (["127.0.0.1"], "192.0.2.1, 198.51.100.1", 403),
        (["127.0.0.1"], "unknown", 403),
    ],
)
def test_only_a_trusted_proxy_may_say_who_is_calling(proxies, forwarded_for, status):
    with Receiver(on_sms=id, allow=["192.0.2.0/29"], trusted_proxies=proxies).serve() as url:
        assert raw.post(url, b"TXT=hei", {"X-Forwarded-For": forwarded_for}).status == status


def test_a_trailer_is_not_a_header():
    body = raw.chunked(b"TXT=hei", 9, trailers=b"X-Forwarded-For: 192.0.2.1\r\n")
    with Receiver(on_sms=id, allow=["192.0.2.1"], trusted_proxies=["127.0.0.1"]).serve() as url:
        reply = raw.exchange(url, raw.head("/", {"Transfer-Encoding": "chunked"}) + body)
    assert reply.status == 403


@pytest.mark.parametrize(("allow", "count"), [("127.0.0.1", 1), ("192.0.2.1", 0)])
def test_the_address_list_guards_tcp(inbox, allow, count):
    with Receiver(**inbox.handlers, allow=[allow]).serve_tcp() as url:
        answer = raw.tcp(url, s.msglst())
    assert (len(inbox), b"is not allowed" in answer) == (count, not count)


def test_a_password_alone_does_not_pass_for_a_guard_on_tcp():
    receiver = Receiver(username="a", password="b")
    with pytest.raises(SettingsError, match="give `allow`"), receiver.serve_tcp("0.0.0.0:0"):
        pass


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"username": "a"}, "both a username and a password"), ({"allow": ["x"]}, "write it like")],
)
def test_a_half_made_guard_is_an_error(options, cause):
    with pytest.raises(SettingsError, match=cause):
        Receiver(**options)


@pytest.mark.parametrize("serve", [Receiver.serve, lambda r: under_waitress(r.wsgi)])
def test_failed_logons_wait_longer_and_longer_and_then_get_429(pauses, serve):
    with serve(Receiver(on_sms=id, username="a", password="b")) as url:
        unchallenged = [raw.post(url, b"TXT=hei").status for _ in range(6)]
        guesses = [raw.post(url, b"TXT=hei", basic(f"a:{n}")).status for n in range(11)]
    assert (unchallenged, guesses) == ([401] * 6, [401] * 10 + [429])
    assert pauses == [0.25, 0.75, 1.75, 3.75, 7.75]


@pytest.mark.parametrize(("quiet_seconds", "slowed"), [(899, True), (901, False)])
def test_a_quiet_quarter_of_an_hour_ends_the_slowing(pauses, quiet_seconds, slowed):
    throttle = access.Throttle()
    for _ in range(5):
        throttle.note("192.0.2.1", "erp", succeeded=False)
    access.time.monotonic = lambda: 1000.0 + quiet_seconds
    for _ in range(2):
        asyncio.run(throttle.wait("192.0.2.1", "erp"))
        throttle.note("192.0.2.1", "erp", succeeded=False)
    assert bool(pauses) == slowed


def test_the_right_password_waits_its_turn_and_ends_the_slowing(pauses):
    with Receiver(on_sms=id, username="a", password="b").serve() as url:
        found = [raw.post(url, b"TXT=hei", basic(f"a:{word}")).status for word in "xxxxxbb"]
    assert (found, pauses) == ([401] * 5 + [200, 200], [0.25])


@pytest.mark.parametrize(
    ("guesser", "later", "slowed"),
    [
        ("192.0.2.1:5000", "192.0.2.1:5001", True),
        ("2001:db8::1", "[2001:db8::2]:80", True),
        ("192.0.2.1", "192.0.2.2", False),
        ("2001:db8::1", "2001:db8:0:1::1", False),
    ],
)
def test_slowing_follows_the_caller_and_no_one_else(pauses, guesser, later, slowed):
    throttle = access.Throttle()
    for _ in range(5):
        throttle.note(guesser, "erp", succeeded=False)
    asyncio.run(throttle.wait(later, "erp"))
    assert bool(pauses) == slowed
