import base64
import time

import pytest
from standardwebhooks import Webhook

from pswsoap.model import IncomingMms, IncomingSms
from pswsoap.store import inbox, pauses
from tests.support.harness import reports, texts
from tests.support.relay import ANNA, BO, wait_until

SECRET = "whsec_" + base64.b64encode(b"0123456789abcdef0123456789abcdef").decode()
TEXT = "<script>Blåbær & 😀\r\n=1+1"
MMS = IncomingMms(sender=ANNA, receiver="26112", subject="Bilde", data=b"PK\0\xff")
NAMES = {
    "soap": ("Text", "SenderNumber", "Reference", "State", "Data"),
    "xml": ("TEXT", "SND", "REF", "STATE", "MMSFILE"),
    "form": ("TXT", "SND", "REF", "STATE", None),
    "webhook": ("text", "sender", "reference", "state", "data"),
}


def receiving(partner, protocol="form", **more):
    secret = {"secret": SECRET} if protocol == "webhook" else {}
    return {"receives": ["26112"], "deliver": partner.deliver(protocol, **secret, **more)}


def heard(partner, count):
    return [fields["TXT"] for fields in partner.taken(count) if "TXT" in fields]


@pytest.mark.parametrize("protocol", NAMES)
def test_every_protocol_carries_messages_and_reports(start, simulator, erp, protocol):
    text, sender, reference, state, data = NAMES[protocol]
    charset = {"charset": "utf-8"} if protocol == "form" else {}
    relay = start(erp=receiving(erp, protocol, **charset))
    simulator.push(IncomingSms(sender=ANNA, receiver="26112", text=TEXT))
    (sms,) = erp.taken(1)
    assert (sms[text], sms[sender]) == (TEXT, ANNA)
    ours = relay.send()
    report = erp.taken(2)[1]
    assert (report[reference], report[state]) == (ours, "DELIVRD")
    simulator.push(MMS)
    if data:
        assert base64.b64decode(erp.taken(3)[2][data]) == MMS.data
    else:
        assert "cannot carry an MMS" in wait_until(lambda: relay.inbox(dead=True))[0].push_error


def test_a_webhook_is_signed_by_the_standard_scheme(start, erp):
    start(erp=receiving(erp, "webhook", username="relay", password="pw")).text("Hei")
    erp.taken(1)
    (push,) = erp.pushes
    assert Webhook(SECRET).verify(push.body, dict(push.headers))["type"] == "sms.received"
    assert push.headers["webhook-id"] == push.id
    assert push.headers["Authorization"] == "Basic cmVsYXk6cHc="


def test_a_short_webhook_secret_is_warned_of_in_the_log(start, erp, caplog):
    start(erp={"deliver": erp.deliver("webhook", secret="whsec_QQ==")})
    assert "partners.erp.deliver.secret is shorter than 24 bytes" in caplog.text


def test_each_partner_gets_its_own_messages_and_the_rest_stay_in_the_inbox(start, erp, crm):
    relay = start(erp={"receives": ["26112"]}, crm={"receives": ["26112 QUIZ", "2200-2299"]})
    for text, to in [
        ("JA", "26112"),
        ("JA", "26112"),
        ("quiz 4", "26112"),
        ("a", "2250"),
        ("b", "9"),
    ]:
        assert relay.text(text, to=to) == 200
    relay.forwarded()
    assert (heard(erp, 2), heard(crm, 2)) == (["JA", "JA"], ["quiz 4", "a"])
    assert [each.event.text for each in relay.inbox() if each.partner is None] == ["b"]


def test_a_reply_comes_back_tied_to_the_message_that_had_its_sub_number(start, simulator, erp):
    relay = start(erp={"reply_numbers": "2611200-2611299", "senders": []})
    assert "not among" in relay.send(SND="261120x")
    asked = {text: relay.send(text, SND="AUTO", RCPREQ=None) for text in ("Mandag?", "Tirsdag?")}
    wait_until(lambda: len(simulator.accepted) == 2)
    for accepted in simulator.accepted:
        simulator.reply(ANNA, accepted.text, to=accepted.message.sender)
    assert {reply["TXT"]: reply["METADATA.IN_REPLY_TO"] for reply in erp.taken(2)} == asked
    assert {push.headers["Pswsoap-In-Reply-To"] for push in erp.pushes} == set(asked.values())


def test_a_failed_push_is_tried_again_under_the_same_id(start, erp):
    erp.status = 500
    start(erp=receiving(erp)).text("Hei")
    wait_until(lambda: len(erp.pushes) >= 2)
    erp.status = 200
    assert heard(erp, 1) == ["Hei"]
    assert len({push.id for push in erp.pushes}) == 1


def test_the_backup_url_takes_what_the_first_does_not(start, erp, crm):
    erp.status = 503
    relay = start(erp=receiving(erp, backup_url=crm.url))
    relay.text("Hei")
    relay.forwarded()
    assert (len(erp.pushes), heard(crm, 1)) == (1, ["Hei"])


def test_an_event_that_is_given_up_on_is_kept_and_can_be_replayed(start, erp):
    erp.status = 500
    relay = start(erp=receiving(erp, retry_hours=0.0001))
    relay.text("Hei")
    (dead,) = wait_until(lambda: relay.inbox(dead=True))
    assert "500" in dead.push_error
    assert relay.metric("dead_letters", partner="erp") == 1
    erp.status = 200
    relay.write(inbox.replay, None, "test", time.time())
    assert (heard(erp, 1), erp.pushes[-1].id) == (["Hei"], dead.uid)


def test_a_partner_that_hangs_delays_only_itself(start, erp, crm):
    erp.answering.clear()
    relay = start(erp=receiving(erp), crm={"receives": ["2200"]})
    for text in "123":
        relay.text(text)
    wait_until(lambda: erp.pushes)
    relay.text("Hei", to="2200")
    assert heard(crm, 1) == ["Hei"]
    relay.reaches(relay.send(), "delivered")
    wait_until(lambda: any("STATE" in push.fields for push in erp.pushes))
    assert heard(erp, 0) == ["1"]  # the same person's next messages wait for it
    erp.answering.set()
    assert heard(erp, 4) == ["1", "2", "3"]


def test_stop_suppresses_a_partners_messages_until_start(start, simulator, erp):
    relay = start(erp={**receiving(erp), "opt_out": True})
    relay.text("Bussen stopper her")
    relay.reaches(relay.send("before"), "delivered")
    relay.write(pauses.pause, pauses.Scope(), "operator", time.time())
    queued = relay.send("queued")
    relay.text(" stopp. Takk")
    assert relay.message(queued).status == "suppressed"
    relay.write(pauses.resume, pauses.Scope(), "operator", time.time())
    later = relay.send("later")
    relay.reaches(later, "suppressed")
    relay.reaches(relay.send("to another", RCV=BO), "delivered")
    relay.reaches(relay.send("from another", user="crm"), "delivered")
    relay.text("START")
    relay.reaches(relay.send("after"), "delivered")
    relay.forwarded()
    assert texts(simulator) == ["before", "to another", "from another", "after"]
    assert heard(erp, 0) == ["Bussen stopper her", " stopp. Takk", "START"]
    assert [each["REF"] for each in erp.taken() if each.get("STATE") == "BARRED"] == [queued, later]


def test_stop_is_an_ordinary_message_where_opt_out_is_off(start, erp):
    relay = start(erp=receiving(erp))
    relay.text("STOP")
    relay.reaches(relay.send(), "delivered")


def test_a_barred_report_suppresses_later_messages(start, simulator, erp):
    simulator.report(ANNA, "BARRED")
    relay = start(erp={"opt_out": True})
    first = relay.reaches(relay.send("1"), "failed").reference
    second = relay.reaches(relay.send("2"), "suppressed").reference
    assert sorted(reports(erp, 2)) == sorted([(first, "BARRED"), (second, "BARRED")])
    assert texts(simulator) == ["1"]
