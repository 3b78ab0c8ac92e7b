"""Settings, secrets, and what importing the package costs."""

import json
import logging
import os
import subprocess
import sys
import traceback
from pathlib import Path

import pytest

import pswsoap
from pswsoap import Client, SettingsError
from pswsoap.settings import ClientSettings, Settings
from tests.client.conftest import HELLO, PASSWORD
from tests.support import stubs
from tests.support.stubs import TRANSPORTS, http

LOGON = '[gateway]\nusername = "acme"\npassword = "from-file"\n'


def settings_from(text):
    Path("pswsoap.toml").write_text(text, "utf-8")
    return Client.from_config().settings


def refusal(action):
    """All that a user would see of the error, its traceback's other errors included."""
    with pytest.raises(SettingsError) as caught:
        action()
    caught.value.__traceback__ = None
    return "".join(traceback.format_exception(caught.value))


def test_a_file_gives_a_client_that_sends(stub):
    server = stub("form")
    route = f'routes = [{{ transport = "form", url = "{server.url}" }}]\n'
    Path("other.toml").write_text(LOGON + 'sender = "Acme"\n' + route)
    with Client.from_config("other.toml") as client:
        assert client.send(HELLO).accepted
    assert server.requests[0].form.items() >= {"PW": "from-file", "SND": "Acme"}.items()


def test_the_environment_overrides_single_keys(monkeypatch):
    route = {"transport": "tcp", "url": "tcp://127.0.0.1:1"}
    monkeypatch.setenv("PSWSOAP_GATEWAY__TIMEOUT", "5")
    monkeypatch.setenv("PSWSOAP_GATEWAY__ROUTES", json.dumps([route]))
    settings = settings_from(LOGON + "timeout = 9\nbatch_size = 7\n")
    assert (settings.timeout, settings.batch_size, settings.username) == (5, 7, "acme")
    assert [each.url for each in settings.routes] == [route["url"]]


@pytest.mark.parametrize("text", ["007", "[1]", '{"a": 1}', '"q"', "null", "true", "1e3", "a__b"])
def test_text_from_the_environment_stays_text(text, monkeypatch):
    monkeypatch.setenv("PSWSOAP_GATEWAY__USERNAME", text)
    monkeypatch.setenv("PSWSOAP_GATEWAY__PASSWORD", text)
    monkeypatch.setenv("PSWSOAP_GATEWAY__SENDER", "026112")
    settings = Client.from_config().settings
    assert (settings.username, settings.secret_text) == (text, text)
    assert settings.sender.endswith("26112")


@pytest.mark.parametrize("text", ["007", "[1]", "null"])
def test_a_partners_password_stays_text_too(text, monkeypatch):
    monkeypatch.setenv("PSWSOAP_PARTNERS__ERP__PASSWORD", text)
    assert Settings.load().partners["erp"].secret_text == text


@pytest.mark.parametrize(
    "in_file", ['password = "old"', 'password_file = "no"', 'password_env = "NO"']
)
@pytest.mark.parametrize(
    ("key", "value"), [("PASSWORD", "new"), ("PASSWORD_FILE", "pw"), ("PASSWORD_ENV", "MINE")]
)
def test_a_password_from_the_environment_wins_however_given(in_file, key, value, monkeypatch):
    Path("pw").write_text("new\n")
    monkeypatch.setenv("MINE", "new")
    monkeypatch.setenv(f"PSWSOAP_GATEWAY__{key}", value)
    assert settings_from(f'[gateway]\nusername = "acme"\n{in_file}').secret_text == "new"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("timout = 5", "gateway.timout: unknown setting; did you mean timeout?"),
        ("[gatway]\na = 1", "gatway: unknown setting; did you mean gateway?"),
        ("[limits]\nbody_byte = 1", "limits.body_byte: unknown setting"),
        ("timeout = 0", "gateway.timeout: Input should be greater than 0"),
        ("timeout = inf", "gateway.timeout"),
        ("routes = []", "gateway.routes"),
        ('routes = [{ transport = "smtp", url = "http://a" }]', "gateway.routes.0.transport"),
        ('routes = [{ transport = "xml", url = "a.example" }]', "starts with https://"),
        ('routes = [{ transport = "tcp", url = "tcp://a" }]', "tcp://host:1111"),
        ('routes = [{ transport = "xml", url = "http://a:0" }]', "host or port is malformed"),
        ('routes = [{ transport = "xml", url = "http://a", rate = 2 }]', "belongs to a form route"),
        ('sender = "Much too long a name"', "gateway.sender"),
        ('region = "Norway"', "gateway.region"),
        ('ca_bundle = "pswsoap.toml"', "not a readable file of PEM certificates"),
        ('routes = "soap"', "gateway.routes: must be a list"),
        ("oops", "pswsoap.toml is not valid TOML"),
    ],
)
def test_a_flaw_in_the_file_is_named(more, words):
    assert words in refusal(lambda: settings_from(LOGON + more))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("PSWSOAP_GATEWAY__PASWORD", "gateway.pasword: unknown setting; did you mean password?"),
        ("PSWSOAP_GATWAY__PASSWORD", "there is no section [gatway]"),
        ("PSWSOAP_GATEWAY__ROUTES", "PSWSOAP_GATEWAY__ROUTES: write lists and tables as JSON"),
        ("PSWSOAP_GATEWAY_ROUTES", "did you mean PSWSOAP_GATEWAY__ROUTES?"),
        ("PSWSOAP_GATEWAY__TIMEOUT", "gateway.timeout"),
    ],
)
def test_a_flaw_in_the_environment_is_named_without_its_value(name, words, monkeypatch):
    monkeypatch.setenv(name, "hunter2")
    shown = refusal(lambda: settings_from(LOGON))
    assert words in shown
    assert "hunter2" not in shown


def test_what_is_missing_is_named():
    assert "PSWSOAP_GATEWAY__PASSWORD" in refusal(Client.from_config)
    assert "cannot read gone.toml" in refusal(lambda: Client.from_config("gone.toml"))
    assert "did you mean timeout?" in refusal(lambda: Client("acme", "secret", timout=1))


def test_a_client_can_read_the_services_file():
    assert ClientSettings.model_fields.keys() == Settings.model_fields.keys()
    assert settings_from(LOGON + '[partners.erp]\npassword = "x"').username == "acme"


# Secrets


@pytest.mark.parametrize(
    "settings",
    [
        {"password": "hunter2\v"},
        {"password": ["hunter2"]},
        {"proxy": "socks5://me:hunter2@a"},
        {"proxy": "http://me:hunter2"},
        {"proxy": "http://me:hunter2/x@a:3128"},
        {"routes": [{"transport": "xml", "url": "https://me:hunter2@a/"}]},
        {"routes": [{"transport": "xml", "url": "https://me:hunter2/x@a/"}]},
    ],
)
def test_a_refused_setting_shows_no_password(settings):
    values = {"username": "acme", "password": "secret", **settings}
    assert "hunter2" not in refusal(lambda: Client(**values))


def test_no_repr_shows_a_password():
    Path("pswsoap.toml").write_text(
        LOGON + 'proxy = "http://me:from-file@a:1"\n[console]\npassword = "from-file"'
    )
    client, settings = Client.from_config(), ClientSettings.load()
    shown = f"{client!r} {vars(client)} {client.settings} {settings!r} {client.health()}"
    assert "acme" in shown
    assert "from-file" not in shown


def echo(stub, sock, request):
    return stubs.then(stubs.framed(stub.transport, request.body), stubs.hang_up)(
        stub, sock, request
    )


def quote_in_a_rejection(stub, sock, request):
    words = request.body.decode("latin-1")
    if stub.transport != "form":
        words = f"<![CDATA[{words[words.lower().index('acme') :]}]]>"
    return stubs.framed(stub.transport, stubs.rejection(stub.transport, words))


def name_it(stub, sock, request):
    words = f"Bad password {PASSWORD}".replace("&", "&" if stub.transport == "form" else "&amp;")
    return stubs.framed(stub.transport, stubs.rejection(stub.transport, words))


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("step", [stubs.accept, stubs.reset, echo, quote_in_a_rejection, name_it])
def test_no_log_or_result_shows_the_password(transport, step, stub, client, caplog):
    for logger in (None, "zeep", "urllib3"):
        caplog.set_level(logging.DEBUG, logger)
    server = stub(transport, step)
    sender = client(server)
    shown = f"{sender.send(HELLO)} {sender.check()} {sender.health()} {caplog.text}"
    assert b"s3cret" in server.requests[0].body
    assert "s3cr" not in shown


def test_a_gateways_words_cannot_forge_a_log_line(stub, client, caplog):
    reason = "No\nERROR forged" + "!" * 9_000
    reply = f"<SESSION><LOGON>FAIL</LOGON><REASON>{reason}</REASON></SESSION>"
    client(stub("xml", http(reply.encode()))).send(HELLO)
    (line,) = caplog.messages
    assert line.startswith("the gateway refused the credentials (No ERROR forged!")
    assert len(line) <= 500


# The package


def test_sending_loads_neither_spyne_nor_the_database_nor_the_web_server(simulator):
    program = (
        "import sys, pswsoap; print(*sys.modules)\n"
        "print(pswsoap.Client.from_config().send(pswsoap.Sms('4790000001', 'Hei')).outcome)\n"
        "print(*sys.modules)"
    )
    environment = os.environ | simulator.environment()
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    on_import, outcome, after_sending = (set(line.split()) for line in output.splitlines())
    assert (outcome, "zeep" in on_import, "zeep" in after_sending) == ({"accepted"}, False, True)
    assert not after_sending & {"spyne", "sqlalchemy", "alembic", "uvicorn", "starlette", "sqlite3"}


def test_every_public_name_is_there():
    assert {"Client", "Sms", "Mms", "WapPush", "Receiver"} <= {*pswsoap.__all__} <= {*dir(pswsoap)}
    assert [getattr(pswsoap, name).__name__ for name in pswsoap.__all__] == pswsoap.__all__
    assert not hasattr(pswsoap, "Smss")


def test_password_env_may_name_a_variable_that_looks_like_a_slip(monkeypatch):
    monkeypatch.setenv("PSWSOAP_GATEWAY_PASSWORD", "hunter2")
    text = '[gateway]\nusername = "acme"\npassword_env = "PSWSOAP_GATEWAY_PASSWORD"'
    assert settings_from(text).secret_text == "hunter2"
