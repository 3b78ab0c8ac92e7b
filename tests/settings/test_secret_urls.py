"""A URL that may hold a password can come from a file or a variable, as a password can."""

from pathlib import Path

import pytest

from pswsoap.errors import SettingsError
from pswsoap.settings import Settings, absence
from tests.support import commands

PROXY = "http://me:hunter2@127.0.0.1:3128"
DELIVER = {"protocol": "form", "url": "http://127.0.0.1:1/"}
PLACES = {
    "store.url": ("postgresql://me:hunter2@127.0.0.1/sms", lambda keys: {"store": keys}),
    "gateway.proxy": (PROXY, lambda keys: {"gateway": keys}),
    "partners.erp.deliver.proxy": (
        PROXY,
        lambda keys: {"partners": {"erp": {"deliver": DELIVER | keys}}},
    ),
}


class Place:
    """One of the settings that hold such a URL."""

    def __init__(self, path):
        self.path, self.key = path.split("."), path.split(".")[-1]
        self.url, self._sections = PLACES[path]
        self.variable = "PSWSOAP_" + "__".join(self.path).upper()

    def load(self, **by_suffix):
        keys = {f"{self.key}_{way}".removesuffix("_plain"): v for way, v in by_suffix.items()}
        found = Settings.load(commands.write_config(**self._sections(keys)))
        for name in self.path:
            found = dict(found)[name]
        return found


@pytest.fixture(params=PLACES)
def place(request):
    place = Place(request.param)
    Path("url").write_text(place.url + "\n")
    return place


def test_it_is_read_from_a_file_or_a_variable(place, monkeypatch):
    name = place.variable.replace("__", "_")  # which would otherwise be taken for a misspelling
    monkeypatch.setenv(name, place.url)
    assert place.load(env=name).get_secret_value() == place.url
    monkeypatch.delenv(name)
    assert place.load(file="url").get_secret_value() == place.url


def test_a_variable_overrides_the_settings_file_whichever_way_each_uses(place, monkeypatch):
    monkeypatch.setenv(f"{place.variable}_FILE", "url")
    assert place.load(plain="http://other").get_secret_value() == place.url
    assert place.load(env="NOT_SET").get_secret_value() == place.url


def test_one_that_is_out_of_reach_fails_the_service_and_only_the_commands_that_use_it(place):
    with pytest.raises(SettingsError, match="cannot read gone"):
        place.load(file="gone")
    with absence.excused():
        absent = place.load(file="gone")
    with pytest.raises(SettingsError, match="cannot read gone"):
        absent.get_secret_value()


def test_a_proxy_from_a_file_is_checked_and_not_quoted():
    Path("url").write_text("socks5://me:hunter2@127.0.0.1")
    with pytest.raises(SettingsError, match="a proxy URL looks like") as raised:
        Place("gateway.proxy").load(file="url")
    assert "hunter2" not in str(raised.value)


def test_simulating_needs_no_proxy():
    file = commands.write_config(gateway={"proxy_file": "gone"})
    assert Settings.load(file, simulating=True).gateway.proxy is None
