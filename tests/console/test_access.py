"""The password, and the protection of actions."""

import pytest
import requests

from pswsoap.store import views
from tests.console.rig import PATIENCE, Operator, Rig, message_row

ACTIONS = ["resend", "cancel", "replay", "handset/send", "handset/reply"]
PAGES = ["", "messages", "messages/x", "incoming", "events/1/parts/0", "attention", "nothing"]


@pytest.fixture
def queued(rig):
    (reference,) = rig.store_messages(message_row(1.7e9, status="queued"))
    return reference


def test_with_no_password_there_is_no_console(sqlite_url):
    with Rig(sqlite_url, console={}) as rig:
        assert rig.operator.get("").status_code == 404
        assert rig.operator.get("", auth=("admin", "")).status_code == 404


def test_every_path_asks_for_the_password(rig):
    asked = [("GET", path) for path in [*PAGES, "static/live.js"]]
    for method, path in asked + [("POST", path) for path in ACTIONS]:
        response = requests.request(method, f"{rig.console_url}/{path}", timeout=PATIENCE)
        assert (response.status_code, response.headers["www-authenticate"][:5]) == (401, "Basic")


def test_only_admin_with_the_consoles_own_password_gets_in(rig):
    password = rig.operator.auth[1]
    for logon in [("admin", "wrong"), ("admin", ""), ("erp", "erp"), ("erp", password)]:
        assert rig.operator.get("", auth=logon).status_code == 401
    assert rig.operator.get("", auth=("admin", password.encode())).status_code == 200


def test_repeated_wrong_passwords_are_turned_away(rig, mocker):
    mocker.patch("pswsoap.endpoints.access._LONGEST_WAIT", 0)
    answers = [rig.operator.get("", auth=("admin", f"wrong {n}")).status_code for n in range(7)]
    assert (answers[0], answers[-1]) == (401, 429)


def test_the_path_may_be_in_any_case_and_its_neighbours_are_not_the_consoles(rig):
    assert "No messages yet" in rig.operator.open("/CONSOLE/Messages/").text
    assert requests.get(rig.console_url + "s", timeout=PATIENCE).status_code == 404
    assert requests.get(rig.service.url + "/healthz", timeout=PATIENCE).status_code == 200


def test_every_page_forbids_inline_script_framing_and_caching(rig):
    for path in PAGES:
        headers = rig.operator.get(path).headers
        policy = dict(each.split(None, 1) for each in headers["content-security-policy"].split(";"))
        assert set(policy.values()) == {"'none'", "'self'"}
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert (headers["cache-control"], headers["x-content-type-options"]) == (
            "no-store",
            "nosniff",
        )


def test_every_action_is_refused_without_its_token(sqlite_url):
    with Rig(sqlite_url, handsets=True) as rig:
        rig.operator.open()
        for path in ACTIONS:
            response = rig.operator.post(path, data={"all": "yes"})
            assert (response.status_code, "Nothing was done" in response.text) == (403, True)


def test_a_token_is_good_only_with_its_own_cookie(rig, queued):
    address, fields = rig.operator.open("cancel", message=queued).form("Cancel")
    with Operator(rig.console_url) as other:
        assert other.post(address, data=fields).status_code == 403
        assert "pswsoap_token" in other.cookies
        assert other.post(address, data=fields).status_code == 403
        empty, cookie = {"message": queued, "token": ""}, {"Cookie": "pswsoap_token="}
        assert other.post(address, data=empty, headers=cookie).status_code == 403
    assert rig.status(queued) == "queued"
    rig.operator.post(address, data=fields)
    assert rig.status(queued) == "cancelled"


def test_an_action_from_another_origin_is_refused_even_with_the_token(rig, queued):
    address, fields = rig.operator.open("cancel", message=queued).form("Cancel")
    for headers in (
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": rig.service.url},
        {"Origin": "https://example.com"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
    ):
        assert rig.operator.post(address, data=fields, headers=headers).status_code == 403
    assert rig.read(views.find_actions, 1) == []
    assert rig.operator.post(address, data=fields, headers={"Origin": rig.service.url}).ok


def test_behind_a_proxy_the_public_origin_and_the_real_address_count(sqlite_url):
    server = {"listen": "127.0.0.1:0", "trusted_proxies": ["127.0.0.1"]}
    with Rig(sqlite_url, server={**server, "public_url": "https://sms.example.com"}) as rig:
        (queued,) = rig.store_messages(message_row(1.7e9, status="queued"))
        cookie = rig.operator.get("", headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]
        assert {"HttpOnly", "Secure", "SameSite=lax", "Path=/console"} <= {*cookie.split("; ")}
        rig.operator.headers.update(
            {
                "Origin": "https://sms.example.com",
                "X-Forwarded-For": "192.0.2.7",
            }
        )
        rig.operator.open("cancel", message=queued).press("Cancel")
        assert rig.read(views.find_actions, 1)[0].actor == "admin (console, 192.0.2.7)"


def test_a_link_changes_nothing(rig, queued):
    rig.operator.open("cancel", message=queued)
    response = rig.operator.get("replay?all=yes")
    assert (response.status_code, response.headers["allow"]) == (405, "POST")
    assert rig.status(queued) == "queued"


def test_an_oversized_form_is_refused(rig):
    assert rig.operator.post("replay", data={"event": "1" * 70_000}).status_code == 413
