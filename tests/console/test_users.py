"""Named users, single sign-on, the audit page and the path prefix."""

import time

import pytest

from pswsoap import Sms
from pswsoap.errors import SettingsError
from pswsoap.settings import Settings, passwords, warnings_about
from pswsoap.settings.loading import build
from pswsoap.store import audit
from pswsoap.store.database import schema
from pswsoap.store.outbox import lists
from pswsoap.store.views.scope import ScopedDatabase
from pswsoap.testing import wait_until
from tests.console.rig import PASSWORD, PATIENCE, PHONE, USERS, Rig, message_row
from tests.console.test_attention import dead_rows

BEHIND_A_PROXY = {"listen": "127.0.0.1:0", "trusted_proxies": ["127.0.0.1"]}
SIGN_ON = {
    "password": PASSWORD,
    "user_header": "X-Forwarded-User",
    "users": {"Åse@example.com": {"role": "operator"}},
}


@pytest.fixture
def rig(sqlite_url):
    with Rig(sqlite_url, console=USERS) as running:
        yield running


def named(name):
    return {"headers": {"X-Forwarded-User": name.encode()}, "auth": lambda request: request}


def test_users_alone_turn_the_console_on_and_each_has_only_its_own_password(sqlite_url):
    users = {"kari": {"password_hash": passwords.hash_password("k")}, "ola": {"password": "o"}}
    with Rig(sqlite_url, console={"users": users}) as rig:
        right = [("kari", "k"), ("ola", "o"), ("kari", "k")]
        wrong = [("kari", "o"), ("kari", ""), ("ola", "k"), ("admin", ""), ("", "")]
        answers = [rig.operator.get("", auth=logon).status_code for logon in right + wrong]
        assert answers == [200] * len(right) + [401] * len(wrong)
        assert "<strong>ola</strong>, a viewer" in rig.operator.get("", auth=("ola", "o")).text


def test_a_trusted_proxy_names_the_user(sqlite_url):
    with Rig(sqlite_url, server=BEHIND_A_PROXY, console=SIGN_ON) as rig:
        assert "Åse@example.com</strong>" in rig.operator.get("", **named("åse@EXAMPLE.com")).text
        for name in ("nobody", "admin", "Åse@example.com,x"):
            response = rig.operator.get("", **named(name))
            assert (response.status_code, "not a user" in response.text) == (403, True)
        assert rig.operator.get("", **named("")).status_code == 401
        assert rig.operator.get("", auth=("Åse@example.com".encode(), b"")).status_code == 401
        assert rig.operator.get("").ok


def test_the_header_is_ignored_from_anyone_else(sqlite_url):
    server = {**BEHIND_A_PROXY, "trusted_proxies": ["192.0.2.1"]}
    with Rig(sqlite_url, server=server, console=SIGN_ON) as rig:
        rig.operator.headers["X-Forwarded-For"] = "192.0.2.1"
        assert rig.operator.get("", **named("Åse@example.com")).status_code == 401


@pytest.mark.parametrize(
    ("console", "words"),
    [
        ({"users": {"kari": {}}}, "users.kari needs a password"),
        ({"users": {"kari": {"password_hash": "x"}}}, "pswsoap hash-password"),
        ({"users": {"kari": {"password": "x", "role": "boss"}}}, "'viewer' or 'operator'"),
        ({"users": {"kari": {"password": "x", "partners": []}}}, "must not be empty"),
        ({"users": {"Admin": {"password": "x"}}}, "admin is built in"),
        ({"users": {"a:b": {"password": "x"}}}, "may hold letters"),
        ({"users": {"ola": {"password": "x"}, "Ola": {"password": "x"}}}, "letter case"),
        ({"user_header": "X-User"}, "needs a .console.users.NAME."),
        (SIGN_ON, "server.trusted_proxies"),
    ],
)
def test_unsafe_or_useless_settings_are_refused(console, words):
    with pytest.raises(SettingsError, match=words):
        build(Settings, {"console": console})


def test_a_misspelt_partner_gets_a_warning():
    user = {"password": "x", "partners": ["erp", "bulk", "epr"]}
    settings = Settings(partners={"erp": {}}, console={"users": {"kari": user}})
    assert warnings_about(settings) == [
        "console.users.kari.partners names epr, which is not in the settings"
    ]


def test_a_limited_operator_acts_on_its_own_and_is_named_in_the_audit(rig):
    ours, theirs = rig.store_messages(
        *(message_row(time.time(), partner=name, status="queued") for name in ("erp", "shop"))
    )
    rig.store_events(*dead_rows(2), *({**row, "partner": "shop"} for row in dead_rows(1)))
    limited = rig.log_on("erp-operator")
    question = limited.open("cancel", message=ours)
    question.press("Cancel", expect=403, message=[ours, theirs])
    assert rig.status(ours) == "queued"
    question.press("Cancel")
    assert "2 events queued" in limited.open("attention").press("Replay all 2").text
    rig.operator.open("cancel", message=theirs).press("Cancel")
    assert limited.open("audit").column(3) == ["erp-operator (console, 127.0.0.1)"] * 2
    assert rig.operator.open("audit", actor="ADMIN").column(2) == [theirs]


def test_a_limited_operators_opt_out_is_still_reported_to_another_partners_list(sqlite_url):
    shop = {"password": PASSWORD, "role": "operator", "partners": ["shop"]}
    with Rig(sqlite_url, console={"users": {"shop": shop}}) as rig:
        (listed,) = rig.store_messages(message_row(time.time(), status="queued") | {"list_id": 1})
        rig.log_on("shop").open("opt-outs").press("Add", numbers=f"+{PHONE}")
        (report,) = wait_until(lambda: rig.heard, PATIENCE)
        assert (report.reference, report.state) == (listed, "BARRED")


def test_an_opt_out_from_all_partners_shows_to_a_limited_user(rig):
    rig.operator.open("opt-outs").press("Add", numbers=f"+{PHONE}")
    assert rig.log_on("erp-operator").open("opt-outs", number=PHONE).column(6) == ["opted out"]


def test_a_user_with_two_partners_pages_through_both_in_order(sqlite_url):
    both = {"password": PASSWORD, "partners": ["erp", "shop"]}
    with Rig(sqlite_url, console={"users": {"both": both}}) as rig:
        names = ["erp", "shop", "other"] * 30
        rig.store_messages(*(message_row(n, str(n), partner=each) for n, each in enumerate(names)))
        first = rig.log_on("both").open("messages")
        second = first.follow("Older")
        assert first.column(2) + second.column(2) == [str(n) for n in range(90) if n % 3 < 2][::-1]
        assert second.follow("← Newer").column(2) == first.column(2)


def test_a_limited_operator_cannot_stop_another_partners_list_along_with_its_own(rig):
    run = {"run": 1, "name": "", "total": 9, "enqueued": 1, "since_id": 0, "created_at": 0}
    for number, partner in enumerate(("erp", "shop"), 1):
        rig.insert(schema.lists, [{**run, "id": number, "fingerprint": partner}])
        rig.store_messages(
            message_row(1000, partner=partner, status="queued") | {"list_id": number}
        )
    question = rig.log_on("erp-operator").open("many")
    question.press("Cancel 1", expect=403, running=["1", "2"])
    question.press("Cancel 1")
    assert [each.ended for each in rig.read(lists.find)] == [None, "withdrawn"]


def test_a_read_that_cannot_be_narrowed_is_refused(rig):
    scoped = ScopedDatabase(rig.service.database, ["erp"])
    with pytest.raises(TypeError, match="only a select"):
        scoped.read(audit.record, "someone", audit.AuditEntry("cancel", "x"), 0)


def test_the_audit_is_searched_by_name_and_time_and_paged(each_rig):
    entry = {"at": 1e9, "actor": "kari (command)", "action": "forget"}
    each_rig.insert(schema.actions, [entry | {"target": str(each)} for each in range(51)])
    each_rig.write(audit.record, "karin (command)", audit.AuditEntry("forget", "later"), 1.7e9)
    search = each_rig.operator.open
    assert search("audit", actor="kari").follow("Older").column(2) == ["0"]
    assert search("audit", since="2020-01-01").column(2) == ["later"]
    assert "No action matches" in search("audit", actor="%\0").text
    assert "is not a time" in search("audit", expect=400, until="soon").text


def test_a_failed_message_says_why_and_what_to_do(rig):
    rig.simulator.report(PHONE, "UNDELIV")
    page = rig.operator.open(f"messages/{rig.deliver(Sms(PHONE, 'Hei'), 'failed')}")
    assert "did not reach the phone. The number is not valid" in page.text
    assert "What to do now: Check the number" in page.text


@pytest.mark.parametrize("arrives_as", ["/console", "/Tools/sms/console"])
def test_under_a_prefix_every_link_and_cookie_has_it(sqlite_url, arrives_as):
    root = "/Tools/sms/console"
    server = {"listen": "127.0.0.1:0", "public_url": "http://sms.example/Tools/sms/"}
    with Rig(sqlite_url, server=server, handsets=True) as rig:
        (queued,) = rig.store_messages(message_row(time.time(), status="queued"))
        assert f"Path={root};" in rig.operator.get(arrives_as).headers["set-cookie"]
        for path in ("", "/messages", "/attention", "/opt-outs", "/handset", "/nothing"):
            page = rig.operator.open(arrives_as + path, expect=404 if "nothing" in path else 200)
            links = page.html.xpath("//@href | //@src | //@action | //@data-source")
            assert [link for link in links if not link.startswith((root, "#"))] == []
        done = rig.operator.open(f"{root}/cancel", message=queued).press("Cancel")
        assert "1 message cancelled." in done.text
        assert done.response.url.endswith(f"{root}/messages/{queued}")
