"""A service with two accounts, each on a simulator of its own."""

import tomllib
from pathlib import Path

import pytest
from sqlalchemy import text

from pswsoap.errors import SettingsError
from pswsoap.operations import messages
from pswsoap.operations.context import Actor, Context
from pswsoap.service.outbound.accounts import AccountState
from pswsoap.settings import Settings, loading
from pswsoap.store import blocking, views
from pswsoap.store.database import Database
from pswsoap.store.outbox import outages
from pswsoap.testing import Simulator
from tests.docs.generate import DOCS
from tests.docs.pages import blocks
from tests.service.test_reloading import reload
from tests.support.commands import gateway_section, invoke, look, write_config
from tests.support.harness import reports, texts
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE, to_each, wait_until

BOTH = {"accounts": ["gateway", "sweden"]}


@pytest.fixture
def sweden(stack):
    return stack.enter_context(Simulator("se", "secret"))


@pytest.fixture
def start(start, sweden):
    def with_sweden(section=(), **changes):
        account = gateway_section(sweden, "xml", timeout=PATIENCE, **dict(section))
        relay = start("xml", **{"accounts": {"sweden": account}, "erp": BOTH} | changes)
        sweden.call_back(relay.url + "/accounts/sweden/SOAP/Receive.asmx")
        return relay

    return with_sweden


@pytest.mark.parametrize("trouble", ["refuse", "unavailable", "password"])
def test_messages_go_by_the_second_account_until_the_first_is_back(
    start, simulator, sweden, erp, trouble
):
    relay = start(gateway={"password": "wrong"} if trouble == "password" else {})
    if trouble != "password":
        simulator.fail(None, trouble)
    ours = relay.send("moved")
    assert relay.reaches(ours, "delivered").account == "sweden"
    assert reports(erp, 1) == [(ours, "DELIVRD")]
    assert relay.metric("rerouted_total", to="sweden") >= 1
    simulator.heal()
    if trouble == "password":
        reload(relay, gateway={"password": simulator.password})
    wait_until(lambda: relay.reaches(relay.send("later"), "delivered").account == "gateway")
    assert (texts(simulator), texts(sweden).count("moved")) == (["later"], 1)


def test_the_pace_of_a_form_route_that_refuses_connections_delays_nothing(start, simulator, sweden):
    routes = [{"transport": name, "url": simulator.url(name)} for name in ("xml", "form")]
    relay = start(gateway={"routes": [routes[0], routes[1] | {"rate": 0.01}]})
    simulator.fail(None, "refuse")
    relay.submit(*to_each("abc"))
    wait_until(lambda: sorted(texts(sweden)) == ["a", "b", "c"])


def test_an_account_that_hangs_holds_up_no_other(start, simulator, sweden):
    relay = start({"senders": ["Sweden"]}, dispatch={"workers": 1})
    simulator.fail(None, "hang")
    stuck = relay.send("stuck")
    wait_until(lambda: simulator.accepted)
    relay.reaches(relay.send("free", RCV=BO, SND="Sweden"), "delivered")
    assert (relay.status(stuck), texts(sweden)) == ("sending", ["free"])
    simulator.close()


def test_a_partner_is_read_by_its_first_accounts_region_and_gets_its_replies(start, sweden, erp):
    relay = start({"region": "SE"}, erp={"accounts": ["sweden"], "receives": ["72001"]})
    assert relay.reaches(relay.send(RCV="0701234567", RCPREQ=None), "delivered").message.to == (
        "46701234567"
    )
    sweden.reply("46701234567", "Ja", to="72001")
    assert erp.taken(1)[0]["TXT"] == "Ja"
    assert {each.account for each in relay.inbox()} == {"sweden"}
    assert relay.post("/accounts/denmark/callbacks/form", {"SND": ANNA}).status_code == 404


def test_each_account_is_polled(start, simulator, sweden, erp):
    for each in (simulator, sweden):
        each.keep_for_polling()
    polls = [{"poll": {"url": s.poll_url(), "idle_seconds": 0.05}} for s in (simulator, sweden)]
    relay = start(polls[1], gateway=polls[0], erp={"receives": ["2027"]})
    for each in (simulator, sweden):
        each.keep_for_polling()
        each.reply(ANNA, each.username, to="2027")
    assert {each["TXT"] for each in erp.taken(2)} == {"demo", "se"}
    assert {(each.account, each.source) for each in relay.inbox()} == {
        ("gateway", "poll"),
        ("sweden", "poll"),
    }


def test_a_reload_that_removes_an_account_moves_its_queue_with_a_record(start, simulator, sweden):
    relay = start(erp={"accounts": ["sweden"]})
    sweden.fail(None, "refuse")
    ours = relay.send()
    wait_until(lambda: relay.message(ours).attempts)
    del relay.sections["accounts"]
    reload(relay, erp={"accounts": ["gateway"]})
    assert relay.reaches(ours, "delivered").account == "gateway"
    assert (texts(simulator), texts(sweden)) == (["Hei"], [])
    assert relay.metric("rerouted_total", **{"from": "sweden"}) == 1


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"partners": {"erp": {"accounts": ["se"]}}},
            "erp.accounts names 'se'; choose from gateway",
        ),
        ({"rules": {"accounts": ["se"]}}, "rules.accounts names 'se'"),
        ({"accounts": {"gateway": {}}}, r"is the section \[gateway\]"),
        ({"accounts": {"My/Se": {}}}, "may hold a-z"),
        ({"accounts": {"se": {"username": "se"}}}, "accounts.se needs a username and a password"),
    ],
)
def test_a_mistake_in_the_accounts_is_named(sections, words):
    with pytest.raises(SettingsError, match=words):
        loading.build(Settings, sections)


def test_the_commands_the_metrics_and_the_console_show_the_account(start, simulator, sweden):
    relay = start({"sender": "Sverige"}, console={"password": PASSWORD})
    write_config(**relay.sections)
    relay.reaches(relay.send("first"), "delivered")
    simulator.fail(None, "refuse")
    ours = relay.send("moved")
    relay.reaches(ours, "delivered")
    assert [each["account"] for each in look("outbox")] == ["gateway", "sweden"]
    (shown,) = look("outbox", "show", ours)
    details = [each["detail"] for each in shown["history"] if each["title"] == "rerouted"]
    assert details == ["from gateway to sweden, since gateway is down"]
    used = look("usage", "--by", "account,sender")
    assert [(each["account"], each["sender"], each["messages"]) for each in used] == [
        ("gateway", None, 1),
        ("sweden", "Sverige", 1),
    ]
    assert [relay.metric("account_down", account=name) for name in BOTH["accounts"]] == [1, 0]
    assert relay.metric("attempts_total", account="sweden", outcome="accepted") == 1
    checked = invoke("check", status=1)
    assert "The account gateway is down" in checked.stderr
    assert "check the url, the firewall and gateway.proxy" in " ".join(checked.stdout.split())
    assert [each["account"] for each in look("check", "--account", "sweden")] == ["sweden"]

    def page(path):
        return relay.get(f"/console{path}", auth=("admin", PASSWORD)).text

    assert "The account gateway is down" in page("")
    assert "sweden" in page(f"/messages/{ours}")
    context = Context(relay.service.settings, relay.database, Actor("operator"))
    found = messages.search(context, messages.read_filter(context, {"sender": "sverige"}), 10)
    assert [each.reference for each in found] == [ours]


def test_check_counts_what_a_removed_account_has_left(start, sweden):
    relay = start(erp={"accounts": ["sweden"]})
    sweden.report(ANNA, None)
    relay.reaches(relay.send(), "accepted")
    write_config(gateway=relay.sections["gateway"], partners={"erp": {}})
    assert "sweden is not in the settings, but has 1 message sent" in invoke("check").stderr


def test_the_how_to_works_and_the_commands_take_the_account(simulator, sweden, monkeypatch):
    sections = tomllib.loads(blocks(DOCS / "how-to/add-an-account.md", "toml")[0])
    for name, section, played_by in (
        ("GATEWAY", sections["gateway"], simulator),
        ("SWEDEN", sections["accounts"]["sweden"], sweden),
    ):
        section |= gateway_section(played_by, "xml")
        monkeypatch.setenv(f"{name}_PASSWORD", section.pop("password"))
    Path("sweden-password").write_text(sweden.password)
    Path("shop-password").write_text(PASSWORD)
    write_config(**sections)
    send = ("send", "--to", "0701234567", "--text", "Hej", "--account", "sweden", "--sender")
    invoke(*send, "72001", status=0)
    assert "not one of the account's sender IDs" in invoke(*send, "26112", status=1).stdout
    assert "gateway, sweden" in invoke("balance", "--account", "se", status=2).stderr
    assert look("balance", "--account", "sweden")
    Path("list.csv").write_text("Mobil\n070-123 45 68\n")
    invoke("bulk", "list.csv", "--text", "Hej", "--partner", "shop", "--yes", status=0)
    assert (simulator.accepted, sorted(sweden.numbers)) == ([], ["46701234567", "46701234568"])


def test_a_list_goes_on_once_the_settings_have_its_account_again(simulator, sweden):
    """No service runs, so the command must itself release the held rows."""
    accounts = {"sweden": gateway_section(sweden, "xml", senders=["Sweden"])}
    gateway = gateway_section(simulator, "xml", senders=["Norway"])
    write_config(gateway=gateway, accounts=accounts, rules=BOTH)
    Path("list.csv").write_text(f"Mobil\n{ANNA}\n")
    bulk = ("bulk", "list.csv", "--text", "Hej", "--sender", "Sweden", "--yes")
    sweden.fail(None, "refuse")
    invoke(*bulk, "--patience", "1")
    with Database("sqlite:///pswsoap.db") as database:
        (stored,) = database.read(views.find_messages, views.Filter(), 1)
        held = blocking.Block(blocking.Reason.UNROUTABLE, "no account has its sender")
        database.write(blocking.block, [stored.id], held, database.now())
    sweden.heal()
    invoke(*bulk, status=0)
    assert texts(sweden) == ["Hej"]


def test_an_outage_from_before_the_start_is_probed_at_once(sqlite_url, simulator):
    with Database(sqlite_url) as database, simulator.client("xml") as client:
        database.write(outages.begin, "gateway", "no connection", database.now() - 3600)
        AccountState("gateway", client, Settings()).probe(database)
        assert database.read(outages.in_force) == {}


def test_a_message_that_no_longer_fits_the_settings_is_shown_until_it_does(start, simulator):
    relay = start(erp={"accounts": ["gateway"]}, console={"password": PASSWORD})
    write_config(**relay.sections)
    invoke("pause", status=0)
    first, second = relay.send("first", SND="Other"), relay.send("second", SND="Acme")
    reload(relay, gateway={"senders": ["Acme"]})
    invoke("resume", status=0)
    wait_until(lambda: relay.metric("unroutable", partner="erp") == 1)
    remark = f"erp has 1 queued message that cannot be sent, such as {first}"
    assert remark in invoke("check").stderr
    assert "it cannot go by gateway: 'Other' is not one of" in invoke("check").stderr
    for path, words in (("", remark), (f"/messages/{first}", "It will not go by itself")):
        assert words in relay.get(f"/console{path}", auth=("admin", PASSWORD)).text
    reload(relay, gateway={"senders": ["Acme", "Other"]})
    relay.reaches(second, "delivered")
    assert texts(simulator) == ["first", "second"]
    wait_until(lambda: relay.metric("unroutable", partner="erp") == 0)


def test_outbox_and_inbox_show_and_take_the_account(start):
    relay = start({"senders": ["Sweden"]})
    write_config(**relay.sections)
    swedish, other = relay.send(SND="Sweden"), relay.send(SND="Acme")
    for reference in (swedish, other):
        relay.reaches(reference, "delivered")
    assert [each["reference"] for each in look("outbox", "--account", "sweden")] == [swedish]
    header, *rows = (line.split() for line in invoke("outbox").stdout.splitlines())
    assert ("ACCOUNT" in header, {row[3] for row in rows}) == (True, {"gateway", "sweden"})
    assert "Its account is sweden." in invoke("outbox", "show", swedish).stdout
    accounts = {each["message"]: each["account"] for each in look("inbox")}
    assert accounts == {swedish: "sweden", other: "gateway"}


def test_a_resend_by_account_leaves_the_other_accounts_messages(start, simulator, sweden):
    relay = start({"senders": ["Sweden"]})
    write_config(**relay.sections)
    for each in (simulator, sweden):
        each.fail(None, "no-credit", times=1)
    swedish, other = relay.send("sv", SND="Sweden"), relay.send("no", SND="Acme")
    for reference in (swedish, other):
        relay.reaches(reference, "rejected")
    invoke("outbox", "resend", "--account", "sweden", "--yes", status=0)
    relay.reaches(swedish, "delivered")
    assert (texts(sweden), look("outbox", "show", other)[0]["status"]) == (["sv"], "rejected")


def test_send_takes_the_account_that_a_list_would(simulator, sweden):
    accounts = {"sweden": gateway_section(sweden, "xml")}
    rules = {"accounts": ["sweden", "gateway"]}
    gateway = gateway_section(simulator, "xml", senders=["Norway"])
    write_config(gateway=gateway, accounts=accounts, rules=rules)
    (result,) = look("send", "--to", ANNA, "--text", "Hej")
    assert (result["account"], texts(sweden), texts(simulator)) == ("sweden", ["Hej"], [])
    (result,) = look("send", "--to", ANNA, "--text", "Hei", "--sender", "Norway")
    assert (result["account"], texts(simulator)) == ("gateway", ["Hei"])


def test_show_tells_of_another_message_with_the_same_gateway_reference(start, simulator, sweden):
    relay = start({"senders": ["Sweden"]})
    write_config(**relay.sections)
    older, newer = relay.send(SND="Sweden"), relay.send(SND="Acme")
    for reference in (older, newer):
        relay.reaches(reference, "delivered")
    relay.write(
        lambda connection: connection.execute(text("UPDATE messages SET gateway_key = 'r1'"))
    )
    shown = invoke("outbox", "show", "R1", status=0)
    assert newer in shown.stdout
    assert f"{older} has this gateway reference too" in shown.stderr


def test_what_a_node_with_other_settings_has_blocked_is_sent_by_one_that_can(start, simulator):
    relay = start()
    write_config(**relay.sections)
    invoke("pause", status=0)
    ours = relay.send()
    stale = blocking.Block(blocking.Reason.UNROUTABLE, "it no longer fits the settings")
    relay.write(blocking.block, [relay.message(ours).id], stale, relay.database.now())
    invoke("resume", status=0)
    relay.reaches(ours, "delivered")


def test_a_service_leaves_alone_the_queue_of_an_account_that_it_has_never_had(
    start, simulator, sweden
):
    relay = start(accounts={}, erp={})
    relay.reaches(relay.send("before"), "delivered")
    accounts = {"sweden": gateway_section(sweden, "xml", senders=["Sweden"], rate=4)}
    write_config(**relay.sections | {"accounts": accounts, "rules": BOTH})
    Path("list.csv").write_text("\n".join(["Mobil", *(f"479000010{n}" for n in range(9))]))
    invoke("bulk", "list.csv", "--text", "Hej", "--sender", "Sweden", "--yes", status=0)
    assert (texts(simulator), texts(sweden)) == (["before"], ["Hej"] * 9)


def test_a_list_is_still_found_when_the_settings_have_come_to_refuse_it(simulator, sweden):
    accounts = {"sweden": gateway_section(sweden, "xml", senders=["Sweden"])}
    gateway = gateway_section(simulator, "xml")
    write_config(gateway=gateway, accounts=accounts, rules=BOTH)
    Path("list.csv").write_text(f"Mobil\n{ANNA}\n{BO}\n")
    bulk = ("bulk", "list.csv", "--text", "Hej", "--sender", "Sweden")
    invoke(*bulk, "--yes", status=0)
    write_config(gateway=gateway, accounts=accounts)
    assert [each["status"] for each in look(*bulk, "--status")] == ["accepted"] * 2


def test_a_message_of_an_account_removed_before_the_start_can_be_resent(start, simulator, sweden):
    earlier = start(erp={"accounts": ["sweden"]})
    sweden.fail(None, "no-credit")
    ours = earlier.send()
    earlier.reaches(ours, "rejected")
    earlier.close()
    relay = start(accounts={}, erp={})
    relay.reaches(relay.send("first", RCV=BO), "delivered")
    write_config(**relay.sections)
    invoke("outbox", "resend", ours, status=0)
    assert relay.reaches(ours, "delivered").account == "gateway"
