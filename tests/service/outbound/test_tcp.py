"""Partners that submit XML over TCP."""

import pytest

from pswsoap.errors import SettingsError
from pswsoap.settings import Settings, loading
from pswsoap.store.database import CommitUncertain, StoreUnavailable
from tests.support import raw
from tests.support.harness import texts
from tests.support.relay import ANNA, BO, PASSWORD

TCP = {"tcp_listen": "127.0.0.1:0"}
REFUSED = b"<LOGON>FAIL</LOGON>"


def submit(relay, *receivers, password=PASSWORD):
    items = "".join(f"<MSG><TEXT>Blåbær</TEXT><RCV>{each}</RCV></MSG>" for each in receivers)
    session = f"<SESSION><CLIENT>erp</CLIENT><PW>{password}</PW><MSGLST>{items}</MSGLST></SESSION>"
    return raw.tcp(relay.service.submit_tcp_url, session.encode("latin-1"))


def test_a_session_is_relayed_and_answered_as_the_gateway_answers(start, simulator):
    relay = start(server=TCP, callbacks=TCP)
    reply = submit(relay, ANNA, BO)
    assert reply.endswith(b"</SESSION>\0")
    for stored in relay.outbox():
        assert f"<REF>{stored.reference}</REF>".encode() in reply
        relay.reaches(stored.reference, "delivered")
    assert texts(simulator) == ["Blåbær"] * 2
    assert REFUSED in submit(relay, ANNA, password="wrong")


def test_several_numbers_in_one_message_are_refused_and_none_is_sent_to(start):
    relay = start(server=TCP, gateway={"region": "NO"})
    lists = [mark.join(pair) for mark in ",; \n" for pair in ((ANNA, BO), (ANNA[2:], BO[2:]))]
    reply = submit(relay, *lists, f"{ANNA}</RCV><RCV>{BO}")
    assert (reply.count(b"<STATUS>FAIL"), relay.outbox()) == (len(lists) + 1, [])


@pytest.mark.parametrize(("allow", "taken"), [("127.0.0.1", 1), ("192.0.2.1", 0)])
def test_the_address_list_guards_it(start, allow, taken):
    relay = start(server={**TCP, "tcp_allow": [allow]})
    reply = submit(relay, ANNA)
    assert len(relay.outbox()) == taken
    assert (REFUSED + b"<REASON>The address" in reply) is not bool(taken)


def test_beyond_loopback_it_needs_an_address_list():
    server = {"tcp_listen": "0.0.0.0:0"}
    with pytest.raises(SettingsError, match=r"server\.tcp_allow"):
        loading.build(Settings, {"server": server}).require_guards()
    loading.build(Settings, {"server": {**server, "tcp_allow": ["10.0.0.0/8"]}}).require_guards()


@pytest.mark.parametrize(
    ("error", "outcome"), [(StoreUnavailable, "not_sent"), (CommitUncertain, "unknown")]
)
def test_only_what_was_surely_not_taken_is_a_refused_session(start, mocker, error, outcome):
    relay = start(server=TCP)
    mocker.patch.object(relay.service.database, "write", side_effect=error("down"))
    assert (REFUSED in submit(relay, ANNA)) is (outcome == "not_sent")
