import time

import pytest

from pswsoap import Sms
from pswsoap.store import pauses, views
from pswsoap.store.database.schema import messages
from pswsoap.store.inbox import queue
from pswsoap.store.outbox import claims, intake
from pswsoap.store.pauses import Flow, Scope
from tests.support.harness import texts
from tests.support.relay import BO, PASSWORD, wait_until

FORWARDING = Scope(Flow.FORWARDING, "erp")


def pause(relay, scope):
    assert relay.write(pauses.pause, scope, "kari", time.time())


def resume(relay, scope):
    assert relay.write(pauses.resume, scope, "kari", time.time())


def some_polls(mocker):
    """Wait until the workers have had their chance."""
    looks = mocker.spy(pauses, "in_force")
    wait_until(lambda: looks.call_count > 5)
    mocker.stop(looks)


def test_a_paused_partner_is_queued_while_another_sends(start, simulator, store_url, mocker):
    relay = start(store={"url": store_url}, erp={"urgent_ttl": 5})
    pause(relay, Scope(partner="erp"))
    held = relay.submit("plain", {"TEXT": "code", "TTL": 5})
    relay.reaches(relay.send("other", user="crm"), "delivered")
    some_polls(mocker)
    assert texts(simulator) == ["other"]
    assert [relay.metric("paused", partner=p, flow="sending") for p in ("erp", "crm")] == [1, 0]
    resume(relay, Scope(partner="erp"))
    assert [relay.reaches(each, "delivered").attempts for each in held] == [1, 1]


def test_a_pause_outlives_a_restart(start, simulator, mocker):
    first = start()
    pause(first, Scope())
    ours = first.send()
    first.close()
    second = start()
    some_polls(mocker)
    assert (texts(simulator), second.metric("paused", partner="crm", flow="sending")) == ([], 1)
    resume(second, Scope())
    second.reaches(ours, "delivered")


def test_a_batch_that_is_reserved_when_the_pause_comes_is_handed_back(relay, simulator, mocker):
    send = relay.service.workers.clients["gateway"].send_many

    def pause_first(*given, **options):
        mocker.stop(patched)
        pause(relay, Scope())
        return send(*given, **options)

    patched = mocker.patch.object(
        relay.service.workers.clients["gateway"], "send_many", side_effect=pause_first
    )
    ours = relay.send()
    wait_until(lambda: patched.called and relay.message(ours).next_due)
    assert (texts(simulator), relay.message(ours).attempts) == ([], 0)
    resume(relay, Scope())
    relay.reaches(ours, "delivered")
    assert texts(simulator) == ["Hei"]


def test_a_paused_list_holds_up_nothing_else(start, simulator, store_url):
    relay, scope = start(store={"url": store_url}), Scope(partner="erp", list_id=7)
    pause(relay, scope)
    row = intake.queued_row("erp", Sms(BO, "listed", receipt=True), "listed", time.time())
    relay.write(lambda connection: connection.execute(messages.insert(), row | {"list_id": 7}))
    relay.reaches(relay.send("own"), "delivered")
    assert (texts(simulator), relay.message("listed").cause) == (["own"], "its list is paused")
    assert relay.read(claims.waiting)["erp", 0, "gateway"] > time.time()
    resume(relay, scope)
    relay.reaches("listed", "delivered")


def test_paused_forwarding_pushes_nothing_and_gives_nothing_up(start, erp, store_url, mocker):
    deliver = erp.deliver(retry_hours=0)
    relay = start(store={"url": store_url}, erp={"receives": ["26112"], "deliver": deliver})
    pause(relay, FORWARDING)
    with erp.stopped():
        assert relay.text("JA") == 200
        relay.reaches(relay.send(), "delivered")
        some_polls(mocker)
        assert [(each.forwarding, each.pushes) for each in relay.inbox()] == [("pending", 0)] * 2
    resume(relay, FORWARDING)
    assert len(erp.taken(2)) == 2


@pytest.mark.parametrize("scope", [FORWARDING, Scope(Flow.FORWARDING)])
def test_a_poller_gets_nothing_in_a_pause_and_loses_no_time(start, scope):
    relay = start(erp={"receives": ["26112"], "deliver": {"protocol": "poll"}})
    relay.text("JA")
    pause(relay, scope)

    def poll():
        return relay.post("/api/output/rest/mo/gateway/erp", b"", auth=("erp", PASSWORD))

    later = time.time() + 1000
    assert (poll().status_code, relay.read(queue.overdue, queue.EventQuery("erp"), later)) == (
        404,
        [],
    )
    relay.write(pauses.resume, scope, "kari", later)
    assert relay.read(queue.overdue, queue.EventQuery("erp"), later - 60) == []
    assert len(relay.read(queue.overdue, queue.EventQuery("erp"), later)) == 1
    assert poll().status_code == 200
    assert [each.action for each in relay.read(views.find_actions, 9)] == ["resume", "pause"]
