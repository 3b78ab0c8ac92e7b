"""Bearer tokens: their settings, where they log on, and how guessing is slowed."""

import pytest

from pswsoap.endpoints import access
from pswsoap.errors import SettingsError
from pswsoap.settings import Settings, warnings_about
from pswsoap.settings.loading import build
from tests.support.relay import ANNA, PASSWORD

NEW, OLD, CRM = (name * 12 for name in ("new", "old", "crm"))


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def relay(start):
    return start(erp={"token": NEW, "old_token": OLD}, crm={"token": CRM})


def test_both_tokens_name_their_partner_and_no_other_does(relay):
    path = f"/messages/{relay.send()}"
    answers = {NEW: 200, OLD: 200, CRM: 404, NEW[:-1]: 401, PASSWORD: 401, "": 401, "blå": 401}
    for token, status in answers.items():
        assert relay.get(path, headers=bearer(token)).status_code == status
    assert relay.get(path, auth=("erp", NEW)).status_code == 401


def test_a_password_in_the_body_comes_before_a_token(relay):
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "Hei"}
    for token in (CRM, "of an API gateway on the way"):
        assert relay.post("/http4sms/send.asp", form, headers=bearer(token)).status_code == 200
    assert [each.partner for each in relay.outbox()] == ["erp", "erp"]


def test_guessing_is_throttled_but_an_outdated_token_holds_up_nobody_else(relay, monkeypatch):
    monkeypatch.setattr(access, "_LONGEST_WAIT", 0)  # whoever would wait is refused

    def statuses(*tokens):
        return [relay.get("/messages/x", headers=bearer(each)).status_code for each in tokens]

    assert statuses(*["outdated"] * 7, NEW) == [401] * 5 + [429] * 2 + [404]
    assert statuses("a", "b", NEW, "c", "d", "e", CRM) == [401, 401, 404, 401, 401, 429, 429]
    answer = relay.post("/messages", b"{}", headers=bearer("f"))
    assert (answer.json()["code"], answer.headers["Retry-After"]) == ("throttled", "10")


@pytest.mark.parametrize("key", ["token", "old_token"])
def test_a_token_may_be_in_a_file_or_a_variable(tmp_path, monkeypatch, key):
    (tmp_path / "token").write_text(f"{NEW}\n")
    monkeypatch.setenv("CRM_TOKEN", "short")
    partners = {"erp": {f"{key}_file": tmp_path / "token"}, "crm": {f"{key}_env": "CRM_TOKEN"}}
    settings = build(Settings, {"partners": partners})
    assert [each.tokens for each in settings.partners.values()] == [[NEW], ["short"]]
    (warning,) = warnings_about(settings)
    assert warning.startswith("partners.crm has a token of fewer than 24")
    assert NEW not in repr(settings)


@pytest.mark.parametrize(
    ("token", "words"), [(NEW, "have the same token"), (" ", "is empty"), ("a b", "no space")]
)
def test_a_token_that_cannot_name_one_partner_is_refused(token, words):
    with pytest.raises(SettingsError, match=words) as raised:
        build(Settings, {"partners": {"erp": {"token": NEW}, "crm": {"old_token": token}}})
    assert NEW not in str(raised.value)
