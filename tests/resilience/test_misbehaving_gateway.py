"""A gateway that rejects everything, is down, or loses its answer, against real processes."""

from collections import Counter

import pytest

from pswsoap import DeliveryReport
from tests.support import commands
from tests.support.relay import ANNA, to_each, wait_until

pytestmark = pytest.mark.slow


def test_with_no_credit_the_queue_waits_says_why_and_goes_by_itself(cluster, simulator):
    def counts():
        return Counter(cluster.statuses().values())

    cluster.start()
    simulator.fail(None, "no-credit")
    node = cluster.node(0)
    node.submit(*to_each(range(300)))
    wait_until(lambda: "Messages are blocked" in node.running.output)
    wait_until(lambda: "pswsoap_held 2" in node.get("/metrics").text)
    assert "Such messages are blocked" in commands.run_forked("check").stderr
    rejected = [row["reference"] for row in commands.look("outbox", "--status", "rejected")]
    assert 20 <= len(rejected) <= 20 + cluster.BATCH * cluster.WORKERS * len(cluster.nodes)
    simulator.heal()
    wait_until(lambda: counts() == {"rejected": len(rejected), "accepted": 300 - len(rejected)})
    commands.rows("outbox", "resend", *rejected)
    wait_until(lambda: counts() == {"accepted": 300})
    assert sorted(int(each.text) for each in simulator.accepted) == list(range(300))


def test_each_persons_messages_leave_in_order_after_an_outage(cluster, simulator):
    cluster.start()
    simulator.fail(None, "unavailable")
    for part in range(3):
        cluster.node(part).submit(*to_each(f"{person} {part + 1}/3" for person in range(30)))
    wait_until(lambda: all("not_sent" in node.running.output for node in cluster.nodes))
    simulator.heal()
    cluster.drain()
    for person, message in enumerate(to_each(range(30))):
        on_screen = [each.text for each in simulator.handset(message["RCV"])]
        assert on_screen == [f"{person} {part}/3" for part in (1, 2, 3)]


@pytest.mark.parametrize("settle", [False, True])
def test_a_report_for_a_lost_answer_is_shown_or_settles_it(cluster, simulator, partner, settle):
    def shown():
        return commands.look("outbox", "show", ours)[0]

    cluster.start(settle_unknown=settle)
    simulator.report(ANNA, None)
    simulator.fail(None, "client-fault", times=1)
    ours = cluster.node(0).send()
    assert partner.taken(1)[0]["STATE"] == "UNKNOWN"
    (sent,) = simulator.accepted
    simulator.call_back(cluster.node(1).url + "/SOAP/Receive.asmx")
    simulator.push(DeliveryReport(receiver=ANNA, reference=sent.reference, state="DELIVRD"))
    if settle:
        assert partner.taken(2)[1].items() >= {"REF": ours, "STATE": "DELIVRD"}.items()
        assert shown()["status"] == "delivered"
        assert any("inferred" in entry["detail"] for entry in shown()["history"])
    else:
        assert wait_until(lambda: shown()["possible_reports"])[0]["state"] == "DELIVRD"
        assert "Probably sent" in commands.invoke("outbox", "show", ours).stdout
        assert "may arrive twice" in commands.run_forked("outbox", "resend", ours).stderr
