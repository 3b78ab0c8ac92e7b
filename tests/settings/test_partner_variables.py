"""`PSWSOAP_PARTNERS__NAME__KEY`, for names that a variable cannot spell."""

import pytest

from pswsoap import SettingsError
from pswsoap.settings import Settings, passwords
from tests.support.commands import run, write_config


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("CRM", "CRM"), ("my-shop", "MY_SHOP"), ("my-shop", "MY-SHOP"), ("a.b--c@D", "A_B_C_D")],
)
def test_a_variable_sets_the_partners_key(monkeypatch, name, spelling):
    deliver = {"url": "http://127.0.0.1:1/", "username": "u", "password_file": "missing"}
    write_config(partners={name: {"password_env": "UNSET", "rate": 2, "deliver": deliver}})
    given = {"PASSWORD": "outer", "RECEIVES": '["26112"]', "DELIVER__PASSWORD": "inner"}
    for key, value in given.items():
        monkeypatch.setenv(f"PSWSOAP_PARTNERS__{spelling}__{key}", value)
    ((found, partner),) = Settings.load().partners.items()
    assert (found, partner.rate, partner.receives) == (name, 2, ("26112",))
    assert (partner.secret_text, partner.deliver.secret_text) == ("outer", "inner")


def test_partners_may_come_from_the_environment_alone(monkeypatch):
    monkeypatch.setenv("PSWSOAP_PARTNERS", '{"CRM": {"rate": 2}}')
    monkeypatch.setenv("PSWSOAP_PARTNERS__CRM__PASSWORD", "one")
    monkeypatch.setenv("PSWSOAP_PARTNERS__ERP__PASSWORD", "two")
    found = {name: (p.rate, p.secret_text) for name, p in Settings.load().partners.items()}
    assert found == {"CRM": (2, "one"), "erp": (None, "two")}


def test_a_password_from_a_variable_replaces_a_hash(monkeypatch):
    write_config(partners={"CRM": {"password_hash": passwords.hash_password("old")}})
    monkeypatch.setenv("PSWSOAP_PARTNERS__CRM__PASSWORD", "new")
    partner = Settings.load().partners["CRM"]
    assert (partner.secret_text, partner.password_hash) == ("new", None)


def test_a_name_that_fits_two_partners_is_an_error(monkeypatch):
    write_config(partners={"my-shop": {}, "my_shop": {}})
    monkeypatch.setenv("PSWSOAP_PARTNERS__MY_SHOP__PASSWORD", "hemmelig")
    with pytest.raises(SettingsError, match=r"MY_SHOP__.* the partner my-shop or my_shop"):
        Settings.load()
    done = run("outbox")
    assert (done.returncode, "hemmelig" in done.stderr) == (2, False)
