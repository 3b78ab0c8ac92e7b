"""An account's section, for each provider."""

import pytest

from pswsoap import InvalidMessage, SettingsError, Sms
from pswsoap.settings import Settings, warnings_about

LINK = '[accounts.link-no]\nprovider = "mylink"\nclient_id = "app"\n'
WHOLE = LINK + 'client_secret = "first-secret"\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "pswsoap.toml").write_text(text)
        return Settings.load().accounts["link-no"]

    return load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LINK, "accounts.link-no: give client_secret"),
        (LINK.replace('"mylink"', '"other"'), "provider must be pswincom or mylink"),
        (WHOLE.replace('provider = "mylink"', ""), 'client_id is a setting of provider = "mylink"'),
        (WHOLE + 'password = "x"', 'password is a setting of provider = "pswincom"'),
        (WHOLE + "tokn_url = 1", "accounts.link-no.tokn_url: unknown setting; did you mean token_"),
        (WHOLE + 'url = "ftp://localhost"', "starts with https://"),
        (WHOLE + 'callback_secret = "first-secret/"', "callback_secret is part of a URL"),
        (WHOLE.replace("accounts.link-no", "gateway"), "^gateway: this section is for PSWinCom"),
        (WHOLE.replace(".link-no", ""), r"^accounts: give each .* \[accounts.link\]$"),
        (WHOLE + 'senders = ["Blå"]', "senders.0: 'å' cannot be shown"),
        (WHOLE + 'senders = ["2-1"]', "senders.0: a range goes from"),
    ],
)
def test_a_flaw_is_named_and_no_secret_is_shown(load, text, words):
    with pytest.raises(SettingsError, match=words) as raised:
        load(text)
    assert "first-secret" not in str(raised.value)


@pytest.mark.parametrize("way", ["file", "env"])
@pytest.mark.parametrize(
    ("section", "key", "secret"),
    [
        (LINK, "client_secret", "Zq81mPx0LwT4vNc7RbYh2KdE"),
        (LINK, "client_secret", "0b1f6c0e-0000-4000-8000-9a1c00e4f7d2"),
        ("[store]\n", "url", "postgresql://sms:pw@localhost/sms"),
    ],
)
def test_a_secret_in_the_place_of_its_name_is_not_shown(load, way, section, key, secret):
    with pytest.raises(SettingsError, match=f"that {key}_{way} names") as raised:
        load(f'{section}{key}_{way} = "{secret}"')
    assert secret[-12:] not in str(raised.value)


@pytest.mark.parametrize(
    ("more", "warnings"),
    [
        ("", ["a list with no partner cannot send, since", "partners.erp cannot send, since"]),
        ('sender = "Acme"\n[rules]\naccounts = ["link-no"]', []),
        ('[rules]\naccounts = ["link-no"]', ["accounts.link-no has no sender, so"]),
        ('sender = "Bo"\n[rules]\naccounts = ["link-no"]', ["partners.erp cannot send as Bo:"]),
        (
            'senders = ["AUTO"]\nreply_numbers = "220010-220019"\n[rules]\naccounts = ["link-no"]',
            ["partners.erp cannot send as 220010:"],
        ),
    ],
)
def test_whoever_cannot_send_is_warned_of(load, more, warnings):
    load(f'{WHOLE}callback_secret = "{"a" * 24}"\nsenders = ["Acme"]\n[partners.erp]\n{more}')
    found = warnings_about(Settings.load())
    assert [each[: len(start)] for each, start in zip(found, warnings, strict=True)] == warnings


def test_a_partner_with_no_secret_of_its_own_has_its_accounts_for_digests(load):
    load(WHOLE + '[partners.erp]\naccounts = ["link-no"]')
    assert Settings.load().digest_keys("erp")[0].get_secret_value() == "first-secret"


def test_each_secret_may_come_from_a_file_or_a_variable(load, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("from-a-file\n")
    monkeypatch.setenv("OURS", "from-a-variable")
    text = LINK + 'client_secret_file = "secret"\ncallback_secret_env = "OURS"'
    account = load(text)
    assert account.secret_text == "from-a-file"
    assert account.callback_secret.get_secret_value() == "from-a-variable"
    assert "from-a" not in repr(account)
    monkeypatch.delenv("OURS")
    monkeypatch.setenv("PSWSOAP_ACCOUNTS__LINK_NO__CALLBACK_SECRET", "overriding")
    assert load(text).callback_secret.get_secret_value() == "overriding"


def test_an_account_lists_its_sender_ids_and_ranges(load):
    account = load(WHOLE + 'sender = "Acme"\nsenders = ["A-1", "+47 90000001", "2611200-2611299"]')
    candidates = ["Acme", "A-1", "4790000001", "2611250", "2611300", "26112", "Other"]
    assert list(filter(account.lists_sender, candidates)) == candidates[:4]


def test_mylink_needs_a_sender_and_keeps_a_message_for_two_days(load):
    with pytest.raises(InvalidMessage, match=r"^sender: MyLINK needs one"):
        load(WHOLE).require_route(Sms("4790000001", "hei"))
    account = load(WHOLE + 'sender = "Acme"')
    account.require_route(Sms("4790000001", "hei", ttl=2880))
    with pytest.raises(InvalidMessage, match=r"^ttl: "):
        account.require_route(Sms("4790000001", "hei", ttl=2881))


def test_an_account_is_local_only_if_its_token_comes_from_this_host_too(load):
    local = WHOLE + 'url = "http://127.0.0.1:1"\n'
    assert not load(local).is_local
    assert load(local + 'token_url = "http://localhost:1/token"').is_local
