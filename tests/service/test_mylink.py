"""A SOAP partner whose messages go by MyLINK."""

import json
import logging
from pathlib import Path

import pytest

from pswsoap import Client, Sms
from pswsoap.cli.common import open_context
from pswsoap.console import Console
from pswsoap.demo import sandbox
from pswsoap.operations import lists
from pswsoap.settings import Settings, loading
from pswsoap.testing import Simulator
from tests.providers.mylink.samples import INCOMING, REPORT
from tests.support.commands import free_port, gateway_section, invoke, look, write_config
from tests.support.harness import Relay, texts
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE, Caller, wait_until

SECRET = "Callback-Secret_0123456789"
EVENTS = f"/accounts/link/events/{SECRET}"


@pytest.fixture
def link(stack):
    return stack.enter_context(Simulator("app", "client-secret"))


@pytest.fixture
def relay(stack, link, erp):
    """The service with no account but MyLINK's."""
    account = link.mylink_account(sender="26112", callback_secret=SECRET, timeout=PATIENCE)
    partner = {"password": PASSWORD, "accounts": ["link"], "receives": ["26112"]}
    sections = {
        "server": {"listen": "127.0.0.1:0"},
        "accounts": {"link": account},
        "partners": {"erp": partner | {"deliver": erp.deliver("soap")}},
    }
    write_config(**sections)
    relay = stack.enter_context(Relay(sections))
    link.call_back(relay.url + EVENTS, "mylink")
    return relay


def states(erp, count):
    return [(each["Reference"], each["State"]) for each in erp.taken(count)]


def test_a_soap_partner_gets_its_reports_and_replies_once(relay, link, erp):
    link.fail("mylink", "report-twice")
    route = {"transport": "soap", "url": relay.url + "/SOAP/SMS.asmx"}
    with Client("erp", PASSWORD, routes=[route]) as esb:
        ours = esb.send(Sms(ANNA, "Blåbær 😀")).reference
        refused = esb.send(Sms(ANNA, "Hei", ttl=3000))
    assert states(erp, 1) == [(ours, "DELIVRD")]
    assert [(each.text, each.own_reference) for each in link.accepted] == [("Blåbær 😀", ours)]
    assert (refused.outcome, "at most 2880 minutes" in refused.detail) == ("rejected", True)
    wait_until(lambda: len(link.acknowledged) == 2)
    link.reply(ANNA, "Ja takk")
    reply = erp.taken(2)[1]
    assert (reply["SenderNumber"], reply["ReceiverNumber"]) == (ANNA, "26112")
    assert (reply["Text"], len(relay.inbox())) == ("Ja takk", 2)
    assert "MyLINK 2000" in str(look("outbox", "show", ours))


@pytest.mark.parametrize("faults", [["504"], ["504", "report-early"]])
def test_a_lost_answer_is_settled_by_its_report(relay, link, erp, faults):
    for fault in faults:
        link.fail("mylink", fault, times=1)
    ours = relay.send()
    relay.reaches(ours, "delivered")
    wait_until(lambda: (ours, "DELIVRD") in states(erp, 1))
    assert texts(link) == ["Hei"]


def test_an_interim_report_settles_the_doubt_and_only_the_final_one_is_pushed(relay, link, erp):
    link.lose_answer(ANNA)
    link.report(ANNA, None)
    ours = relay.send()
    assert states(erp, 1) == [(ours, "UNKNOWN")]
    final = REPORT.replace(b"ours-1", ours.encode())
    interim = final.replace(b": 2000", b": 1001").replace(b'"eventId": "0', b'"eventId": "1')
    assert relay.post(EVENTS, interim).status_code == 200
    relay.reaches(ours, "accepted")
    assert relay.post(EVENTS, b"[%s]" % final).status_code == 200
    assert states(erp, 2) == [(ours, "UNKNOWN"), (ours, "DELIVRD")]


@pytest.mark.parametrize(("before", "keeps_old"), [("accepted", 0), ("unknown", 0), ("unknown", 1)])
def test_reports_follow_a_renamed_account_but_no_other(relay, link, before, keeps_old):
    if before == "unknown":
        link.lose_answer(ANNA)
    link.report(ANNA, None)
    ours = relay.send()
    relay.reaches(ours, before)
    old = relay.sections["accounts"]
    accounts = {"new": old["link"]} | (old if keeps_old else {})
    partners = {"erp": {"password": PASSWORD, "accounts": ["new"]}}
    sections = relay.sections | {"accounts": accounts, "partners": partners}
    relay.service.apply(loading.build(Settings, sections))
    report = REPORT.replace(b"ours-1", ours.encode())
    assert relay.post(f"/accounts/new/events/{SECRET}", report).status_code == 200
    assert look("outbox")[0]["status"] == (before if keeps_old else "delivered")


def test_our_reference_is_enough_whatever_else_a_report_says(relay, link):
    link.report(ANNA, None)
    ours = relay.send()
    relay.reaches(ours, "accepted")
    status = {"referenceId": ours, "messageId": "17", "code": 2000}
    report = {"eventId": "1", "recipient": "+47********", "status": status}
    assert relay.post(EVENTS, json.dumps(report)).status_code == 200
    assert look("outbox")[0]["status"] == "delivered"


def test_the_overview_tells_of_messages_that_wait_for_a_removed_account(relay, link):
    link.fail("mylink", "refuse")
    relay.send()
    users = {name: {"password": PASSWORD, "partners": [name]} for name in ("erp", "crm")}
    sections = relay.sections | {"console": {"users": users}}

    def is_told(user):
        page = relay.get("/console", auth=(user, PASSWORD))
        return page.raise_for_status() or "account link, which the settings" in page.text

    relay.service.apply(loading.build(Settings, sections))
    assert not is_told("erp")
    without = sections | {"accounts": {}, "partners": {"erp": {}, "crm": {}}}
    relay.service.apply(loading.build(Settings, without))
    assert (is_told("erp"), is_told("crm")) == (True, False)


def test_a_stop_is_confirmed_with_a_sender_that_the_partners_account_has(stack, link, simulator):
    obeying = {"opt_out": True, "stop_reply": "Ferdig.", "accounts": ["link"]}
    automatic = {"reply_numbers": "7200100-7200199", "senders": ["AUTO"]}
    sections = {
        "server": {"listen": "127.0.0.1:0"},
        "gateway": gateway_section(simulator, senders=["26112"]),
        "accounts": {"link": link.mylink_account(sender="Acme")},
        "partners": {"erp": obeying | {"receives": ["26112", "2200"]}, "crm": obeying | automatic},
    }
    relay = stack.enter_context(Relay(sections))
    people = [ANNA, BO, "4790000003"]
    for person, texted in zip(people, ["26112", "2200", "7200142"], strict=True):
        assert relay.text("STOP", person, texted) == 200
    wait_until(lambda: len(link.accepted) == 3)
    assert {each.message.to: each.message.sender for each in link.accepted} == dict(
        zip(people, ["Acme", "2200", "7200142"], strict=True)
    )
    assert {each.value for each in relay.samples() if each.name == "pswsoap_rerouted_total"} == {0}


def test_commands_use_the_region_and_the_segments_of_the_only_account(link):
    account = link.mylink_account(sender="Acme", region="NO")
    write_config(accounts={"link": account}, rules={"accounts": ["link"]})
    Path("list.csv").write_text(f"phone,text\n90000001,{'a' * 300}\n")
    invoke("bulk", "list.csv", "--yes", status=0)
    settings = Settings.load()
    with open_context(settings) as context:
        assert [row["parts"] for row in lists.stored_results(context, 1)] == [2]
    invoke("optout", "add", "90000002", status=0)
    assert BO in str(look("optout"))


def test_a_list_needs_only_the_secrets_of_its_partners_accounts(link, simulator):
    account = link.mylink_account(sender="Acme")
    del account["client_secret"]
    account["client_secret_env"] = "ABSENT"
    write_config(gateway=gateway_section(simulator), accounts={"link": account})
    Path("list.csv").write_text(f"phone,text\n{ANNA},Hei\n")
    invoke("bulk", "list.csv", "--yes", status=0)
    assert texts(simulator) == ["Hei"]


def test_check_points_to_the_token_url(link):
    account = link.mylink_account(sender="Acme")
    write_config(accounts={"link": account | {"token_url": f"http://127.0.0.1:{free_port()}/"}})
    printed = invoke("check", status=1).output
    assert ("check accounts.link.token_url" in printed, "xml" in printed) == (True, False)


def test_one_bad_message_costs_its_batch_nothing(relay, link):
    link.reject(BO, "No such number.")
    sent = relay.submit({"TEXT": "1"}, {"TEXT": "2", "RCV": BO}, {"TEXT": "3", "RCV": "4790000003"})
    for ours, status in zip(sent, ["delivered", "rejected", "delivered"], strict=True):
        relay.reaches(ours, status)
    assert texts(link) == ["1", "3"]


def test_what_can_be_read_is_stored_once_and_the_rest_is_kept(relay):
    mixed = b"[%s, 7]" % INCOMING
    answers = [relay.post(EVENTS, body).status_code for body in (mixed, INCOMING, b"{", b"[]")]
    assert answers == [400, 200, 400, 200]
    assert [each.event.text for each in relay.inbox()] == [" Blå 😀\n"]
    kept = str(look("inbox", "unreadable"))
    assert ("neither status nor reply" in kept, "not JSON" in kept) == (True, True)


def test_only_the_exact_secret_is_let_in_and_it_is_shown_nowhere(relay, caplog, tmp_path):
    caplog.set_level(logging.DEBUG, "pswsoap")
    wrong = {
        EVENTS.lower(): 403,
        EVENTS + "x": 403,
        EVENTS + "/more": 403,
        "/accounts/link/events/": 404,
        f"/accounts/link/{SECRET}": 404,
        f"/accounts/other/events/{SECRET}": 404,
        f"/{SECRET}": 404,
    }
    answers = {path: relay.post(path, INCOMING) for path in wrong}
    assert {path: each.status_code for path, each in answers.items()} == wrong
    assert relay.inbox() == []
    assert relay.post(EVENTS, b"{").status_code == 400
    assert relay.get(EVENTS).status_code == 405
    assert relay.post(f"/ACCOUNTS/Link/events/{SECRET}/", INCOMING).status_code == 200
    wait_until(lambda: "path /…" in str(look("refusals")))
    assert "secret after /accounts/link/events/ is wrong" in str(look("refusals"))
    shown = [caplog.text, relay.get("/metrics").text, *(each.text for each in answers.values())]
    shown += [each.read_bytes().decode("latin-1") for each in tmp_path.glob("pswsoap.db*")]
    assert not [each for each in shown if SECRET.lower() in each.lower()]


def test_simulating_leaves_no_account_that_leads_to_a_provider(erp):
    link = {"provider": "mylink", "client_id": "a", "client_secret_env": "ABSENT", "sender": "Acme"}
    partner = {"password": PASSWORD, "receives": ["26112"], "deliver": erp.deliver()}
    write_config(
        server={"listen": "127.0.0.1:0"},
        accounts={"link": link, "sweden": {"username": "se", "password_file": "absent"}},
        partners={
            "erp": partner | {"accounts": ["link"]},
            "crm": {"password": PASSWORD, "accounts": ["sweden"], "deliver": erp.deliver()},
        },
    )
    pages = []

    def console(*arguments, handsets):
        pages.append(handsets)
        return Console(*arguments, handsets=handsets)

    with sandbox.running(Settings.load(simulating=True), console) as (service, _):
        assert all(each.is_local for each in service.settings.all_accounts.values())
        for count, user in enumerate(("crm", "erp"), 1):
            Caller(service.url).send(user, user)
            assert erp.taken(count)[-1]["STATE"] == "DELIVRD"
        (handsets,) = pages
        assert (handsets.numbers, [e.text for e in handsets.handset(ANNA)]) == (
            [ANNA],
            ["crm", "erp"],
        )
        handsets.reply(ANNA, "Ja")
        assert erp.taken(3)[-1]["TXT"] == "Ja"
        wait_until(lambda: len(handsets.of("link").acknowledged) == 2)
