"""What holds across nodes and restarts: the order, and a partner's request for no pushes."""

import time

import pytest

from pswsoap.store import inbox
from pswsoap.store.inbox import channels
from tests.service.inbound.forwarding.rig import numbered
from tests.support.relay import wait_until
from tests.support.stubs import http


@pytest.fixture
def url(store_url):
    return store_url


def halts(store):
    return store.read(channels.suspensions, store.database.now())


def test_each_persons_messages_are_first_tried_in_order_and_one_at_a_time(store, hook, node):
    def refuse_some_once(text):
        is_first = [each.text for each in hook.tries].count(text) == 1
        return is_first and int(text) % 17 == 0 and http(status=500)

    hook.answer = refuse_some_once
    nodes = [node(), node()]
    for start in range(0, 240, 80):
        store.fill([str(start + n) for n in range(80)], people=2)
        for each in nodes:
            each.wake("erp")
    assert sorted(map(int, hook.takes(240))) == list(range(240))
    firsts = list(dict.fromkeys(int(each.text) for each in hook.tries))
    for person in (0, 1):
        assert [n for n in firsts if n % 2 == person] == list(range(person, 240, 2))


def test_a_slow_push_keeps_its_lease(store, hook, node):
    hook.answer = lambda text: time.sleep(2.5)
    store.fill(["Hei"])
    for _ in range(2):
        node(lease_seconds=2)
    wait_until(lambda: store.states() == ["forwarded"])
    assert len(hook.tries) == 1


def test_retry_after_holds_all_of_a_partners_events_also_after_a_restart(store, hook, node):
    hook.answer = lambda text: http(status=429, Retry_After=120)
    store.fill(["first"])
    first = node()
    halt = wait_until(lambda: halts(store))["erp"]
    assert 60 < halt.until - store.database.now() <= 120
    first.stop()
    store.fill(["second"])
    second = node(retry_hours=0.0001)
    wait_until(lambda: store.states() == ["dead", "dead"])
    assert second.trouble() == {"erp": "HTTP 429; it asked us to wait 120 seconds"}
    assert len(hook.tries) == 1


def test_pushing_goes_on_when_the_rest_is_over(store, hook, node):
    hook.answer = lambda text: len(hook.tries) == 1 and http(status=503, Retry_After=1)
    store.fill(numbered(2), people=1)
    node()
    hook.takes(2)
    assert hook.tries[1].at - hook.tries[0].at >= 0.99


@pytest.mark.parametrize("remedy", ["replay", "new url"])
def test_a_webhook_that_is_gone_gets_nothing_until_the_operator_acts(remedy, store, hook, node):
    hook.answer = lambda text: http(status=410)
    store.fill(numbered(3), people=1)
    nodes = [node(), node()]
    wait_until(lambda: all("is gone" in (each.trouble()["erp"] or "") for each in nodes))
    wait_until(lambda: store.states() == ["dead", "pending", "pending"])
    assert len(hook.tries) == 1
    hook.answer = lambda text: None
    if remedy == "replay":
        store.write(inbox.replay, [1], "operator", time.time())
        assert hook.takes(3) == numbered(3)
    else:
        for each in nodes:
            each.stop()
        node(url=hook.url + "new")
        assert hook.takes(2) == ["1", "2"]
