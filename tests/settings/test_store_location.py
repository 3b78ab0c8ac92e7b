"""One settings file means one store, whatever the working directory."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from pswsoap import SettingsError
from pswsoap.operations import stores
from pswsoap.settings import Settings, store_location
from pswsoap.settings.store_location import read_url
from tests.support.commands import gateway_section, run, write_config


def open_store(config):
    with stores.open_context(Settings.load(config), None, print, may_create=True):
        pass


@pytest.fixture
def config(tmp_path):
    for name in ("conf ig?", "a", "b"):
        (tmp_path / name).mkdir()
    return write_config(tmp_path / "conf ig?" / "sms.toml")


@pytest.fixture
def store_from(tmp_path, config, monkeypatch):
    def find(folder, settings_file=config):
        monkeypatch.chdir(tmp_path / folder)
        url = Settings.load(settings_file).store.url.get_secret_value()
        return Path(read_url(url).database).resolve()

    return find


@pytest.fixture
def read_only(monkeypatch):
    """File modes do not stop root, who may be running the tests."""

    def refuse(*arguments):
        raise PermissionError

    def access(path, mode):
        return mode != os.W_OK and os.access(path, mode)

    monkeypatch.setattr(store_location, "os", SimpleNamespace(**vars(os) | {"access": access}))
    monkeypatch.setattr(Path, "write_bytes", refuse)


@pytest.mark.parametrize("earlier", [False, True], ids=["new store", "store in the first folder"])
def test_a_list_run_from_two_folders_is_sent_once(simulator, config, tmp_path, earlier):
    write_config(config, gateway=gateway_section(simulator))
    (people := tmp_path / "list.csv").write_text("number,text\n4790000001,Hei\n")
    if earlier:
        Path("a/pswsoap.db").touch()
    first, second = (run("bulk", people, "--yes", "--config", config, cwd=each) for each in "ab")
    assert (first.returncode, "no store at" in first.stderr) == (0, not earlier)
    assert "no store at" not in second.stderr
    assert [each.text for each in simulator.accepted] == ["Hei"]
    home = tmp_path / "a" if earlier else config.parent
    assert list(tmp_path.rglob("*.db")) == [home / "pswsoap.db"]


def test_two_stores_stop_everything_and_are_named(store_from, config, tmp_path):
    stores = [tmp_path / "a/pswsoap.db", config.with_name("pswsoap.db")]
    for each in stores:
        each.touch()
    with pytest.raises(SettingsError, match=r"set store\.url") as raised:
        store_from("a")
    assert all(str(each) in str(raised.value) for each in stores)


def test_a_second_store_is_noticed_through_the_note(store_from):
    Path("a/pswsoap.db").touch()
    Path("b/pswsoap.db").touch()
    store_from("a")
    with pytest.raises(SettingsError, match="more than one store"):
        store_from("b")


def test_a_relative_path_of_ones_own_follows_the_same_rules(store_from, config):
    write_config(config, store={"url": "sqlite:///data/x.db"})
    assert store_from("a") == store_from("b") == config.parent / "data/x.db"


def test_an_absolute_path_is_left_alone(store_from, config, tmp_path):
    write_config(config, store={"url": f"sqlite:///{tmp_path}/x.db"})
    assert store_from("a") == tmp_path / "x.db"


def test_links_lead_to_the_same_store(store_from, config, tmp_path):
    (link := tmp_path / "a/pswsoap.toml").symlink_to(config)
    store = config.with_name("pswsoap.db")
    assert store_from("a", None) == store_from("b", link) == store
    store.touch()
    (tmp_path / "b/pswsoap.db").symlink_to(store)
    assert store_from("b") == store


def test_a_store_beside_a_link_to_the_settings_is_found(store_from, config, tmp_path):
    (link := tmp_path / "a/pswsoap.toml").symlink_to(config)
    (store := tmp_path / "a/pswsoap.db").touch()
    assert store_from("b", link) == store_from("b") == store


def test_with_no_settings_file_it_is_in_the_working_directory(store_from, tmp_path):
    assert store_from("a", None) == tmp_path / "a/pswsoap.db"


def test_with_read_only_settings_a_command_begins_no_store(store_from, config, tmp_path, read_only):
    served = store_from("a")
    assert served == tmp_path / "a/pswsoap.db"
    served.touch()
    open_store(config)
    second = store_from("b")
    with pytest.raises(SettingsError, match=r"set store\.url") as raised:
        open_store(config)
    assert f"{config.with_name('pswsoap.db')} or {second}" in str(raised.value)
    assert not second.exists()


def test_a_noted_store_that_is_gone_is_not_replaced_by_a_command(store_from, config, tmp_path):
    (store := tmp_path / "a/pswsoap.db").touch()
    store_from("a")
    store.unlink()
    assert store_from("b") == store
    with pytest.raises(SettingsError, match=r"sms\.toml\.store says that there has been one"):
        open_store(config)
