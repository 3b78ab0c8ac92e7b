"""Which reports a partner gets, and at which address."""

import pytest

from pswsoap.store import inbox
from tests.service.inbound.test_forwarding import heard, receiving
from tests.support.harness import reports
from tests.support.relay import wait_until


@pytest.mark.parametrize("request_reports", [True, False])
def test_a_partner_can_get_reports_that_it_did_not_ask_for(start, erp, request_reports):
    relay = start(erp={"reports": "always"}, dispatch={"request_reports": request_reports})
    ours = relay.send(RCPREQ="N")
    assert reports(erp, 1) == [(ours, "DELIVRD")]


def test_a_dead_report_address_holds_up_no_message(start, erp, crm, store_url):
    crm.status = 503
    deliver = receiving(erp, report_url=crm.url, backup_url=erp.url)
    relay = start(erp=deliver, store={"url": store_url})
    ours = {relay.send(RCV=f"479000010{n}") for n in range(8)}
    wait_until(lambda: len(crm.pushes) > 8)
    assert relay.service.workers.forwarder.trouble()["erp"] == "report_url: HTTP 503"
    for text in "abc":
        relay.text(text)
    assert heard(erp, 3) == ["a", "b", "c"]
    crm.status = 200
    assert {reference for reference, _ in reports(crm, 8)} == ours
    assert len(erp.pushes) == 3
    assert not any("TXT" in push.fields for push in crm.pushes)


def test_a_dead_message_address_holds_up_no_report(start, erp, crm):
    erp.status = 410
    relay = start(erp=receiving(erp, "webhook", report_url=crm.url))
    relay.text("a")
    wait_until(lambda: relay.inbox(dead=True))
    relay.text("b")
    ours = relay.send()
    assert crm.taken(1)[0]["reference"] == ours
    assert len(erp.pushes) == 1


def test_a_report_address_that_is_gone_is_opened_by_a_replay(start, erp, crm):
    crm.status = 410
    relay = start(erp=receiving(erp, "webhook", report_url=crm.url))
    ours = relay.send()
    (dead,) = wait_until(lambda: relay.inbox(dead=True))
    relay.text("a")
    assert erp.taken(1)[0]["text"] == "a"
    crm.status = 200
    relay.write(inbox.replay, [dead.id], "test", relay.service.database.now())
    assert crm.taken(1)[0]["reference"] == ours
