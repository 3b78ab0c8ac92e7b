import stat
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pswsoap.cli import app
from pswsoap.cli.common import load_settings
from pswsoap.client import Client
from pswsoap.demo import own_store
from pswsoap.errors import SettingsError
from pswsoap.settings import Settings
from pswsoap.store.database import Database, simulation
from tests.support.commands import rows, serve, write_config
from tests.support.relay import Caller


def invoke(*arguments, **options):
    return CliRunner().invoke(app, arguments, catch_exceptions=False, **options)


def store_name(settings):
    return Path(settings.store.url.get_secret_value()).name


def mark(name, how):
    with Database(f"sqlite:///{name}") as database:
        database.write(how)


def test_from_init_to_a_simulated_message_leaves_the_real_store_unmade():
    invoke("init", "--username", "acme", "--partner", "my.shop", "--listen", "127.0.0.1:0")
    written = tomllib.loads(Path("pswsoap.toml").read_text())
    assert written["store"]["url"] == f"sqlite:///{Path.cwd()}/pswsoap.db"
    assert stat.S_IMODE(Path("pswsoap.toml").stat().st_mode) == 0o600
    password, caller = written["partners"]["my.shop"]["password"], Caller()
    assert len({password, written["console"]["password"], written["callbacks"]["password"]}) == 3
    with serve("--simulate") as service:
        caller.url = service.url
        (reference,) = caller.submit("Hei", user="my.shop", password=password)
    assert [row["reference"] for row in rows("outbox")] == [reference]
    assert not Path("pswsoap.db").exists()


def test_init_asks_at_a_terminal(mocker):
    mocker.patch("pswsoap.cli.init.sys").stdin.isatty.return_value = True
    said = invoke("init", "--sender", "Acme AS", input='acme\nse"cr\\et\n\ncrm\n').output
    gateway = (settings := Settings.load()).gateway
    assert (gateway.username, gateway.secret_text) == ("acme", 'se"cr\\et')
    assert (gateway.sender, gateway.region, list(settings.partners)) == ("Acme AS", "NO", ["crm"])
    assert 'se"cr' not in said


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--region", "Norway", "gateway.region"),
        ("--partner", "a]\nb", "the name"),
        ("--listen", "nowhere", "server.listen"),
        ("--store", "no/such.db", "no folder"),
        ("--config", "taken.toml", "exists already"),
    ],
)
def test_init_writes_nothing_that_is_wrong(option, value, words):
    Path("taken.toml").write_text("mine")
    with pytest.raises(SettingsError, match=words):
        invoke("init", option, value)
    assert {path.name: path.read_text() for path in Path().glob("*.toml")} == {"taken.toml": "mine"}


def test_a_store_that_is_marked_as_simulated_stays_in_use():
    assert store_name(own_store.for_simulating(Settings.load())) == "pswsoap.simulated.db"
    mark("pswsoap.db", simulation.mark_simulated)
    assert store_name(own_store.for_simulating(Settings.load())) == "pswsoap.db"


def test_commands_use_the_simulated_store_only_where_no_real_work_is_meant():
    def chosen(may_be_real=False):
        return store_name(own_store.for_a_command(settings, may_be_real=may_be_real))

    settings, real, simulated = Settings.load(), "pswsoap.db", "pswsoap.simulated.db"
    assert chosen() == real
    mark(simulated, simulation.mark_simulated)
    assert (chosen(), chosen(may_be_real=True)) == (simulated, real)
    Database(f"sqlite:///{real}").close()
    assert chosen() == real
    with own_store.serving(own_store.for_simulating(settings)):
        assert chosen(may_be_real=True) == simulated
        mark(real, simulation.mark_live)
        assert chosen() == real


def test_a_command_needs_only_the_secrets_that_it_uses():
    hook = {"protocol": "webhook", "url": "https://127.0.0.1/", "client_cert": "locked.pem"}
    oauth = {"token_url": "https://127.0.0.1/", "client_id": "us"}
    write_config(
        gateway={"username": "acme", "password_env": "NO_GATEWAY"},
        callbacks={"username": "gateway"},
        console={"password_file": "locked", "users": {"kari": {}}},
        partners={
            "erp": {"password_env": "NO_ERP", "deliver": {**hook, "secret_env": "NO_SECRET"}},
            "crm": {"deliver": {**hook, "oauth": oauth, "headers_env": {"X-Key": "NO_KEY"}}},
        },
    )
    assert invoke("outbox").exit_code == 0
    with pytest.raises(SettingsError, match="NO_GATEWAY is not set"):
        Client.from_settings(load_settings(None).gateway)
    with pytest.raises(SettingsError, match="NO_SECRET is not set"):
        invoke("check")
