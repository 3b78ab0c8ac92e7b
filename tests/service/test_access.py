import socket

import pytest
import requests
import trustme

from pswsoap.client import Client
from pswsoap.errors import SettingsError
from pswsoap.service.service import Service
from pswsoap.settings import Settings, loading
from tests.support.relay import PASSWORD

LOGON = {"username": "gateway", "password": "secret"}
GATEWAY, STRANGER = "192.0.2.1", "198.51.100.1"
CALLBACK = (
    b"<MSGLST><MSG><ID>1</ID><TEXT>Hei</TEXT><SND>4790000001</SND><RCV>1</RCV></MSG></MSGLST>"
)


def via(*hops):
    return {"X-Forwarded-For": ", ".join(hops)}


def test_callbacks_need_the_logon_on_every_path(start):
    relay = start(callbacks=LOGON)
    for path in ("/SOAP/Receive.asmx", "/callbacks/xml", "/callbacks/form"):
        assert relay.post(path, CALLBACK).status_code == 401
    assert relay.text("Hei", auth=("gateway", "wrong")) == 401
    assert relay.post("/", CALLBACK).status_code == 400
    assert relay.inbox() == []
    assert relay.text("Hei", auth=("gateway", "secret")) == 200


def test_forwarded_for_from_anyone_but_a_proxy_is_ignored(start):
    assert start(callbacks={"allow": [GATEWAY]}).text("Hei", headers=via(GATEWAY)) == 403


def test_behind_a_proxy_a_caller_must_pass_both_guards(start):
    guards = {**LOGON, "allow": [GATEWAY]}
    relay = start(callbacks=guards, server={"trusted_proxies": ["127.0.0.1"]})
    logon = tuple(LOGON.values())
    assert relay.text("Hei", headers=via(GATEWAY)) == 401
    assert relay.text("Hei", auth=logon) == 403
    assert relay.text("Hei", auth=logon, headers=via(GATEWAY, STRANGER)) == 403
    assert relay.text("Hei", auth=logon, headers=via(STRANGER, GATEWAY)) == 200
    assert relay.get("/metrics", headers=via(STRANGER)).status_code == 403


@pytest.mark.parametrize(("allow", "stored"), [("127.0.0.1", 1), (GATEWAY, 0)])
def test_callbacks_over_tcp_are_guarded_by_the_address_list(start, allow, stored):
    relay = start(callbacks={"tcp_listen": "127.0.0.1:0", "allow": [allow]})
    port = int(relay.service.tcp_url.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(CALLBACK)
        try:
            reply = connection.recv(4096)
        except ConnectionResetError:
            reply = b""
    assert reply.count(b"<STATUS>OK</STATUS>") == len(relay.inbox()) == stored


@pytest.mark.parametrize(
    "sections",
    [
        {"server": {"listen": "0.0.0.0:0"}},
        {"server": {"listen": "[::]:0"}},
        {"callbacks": {"tcp_listen": "0.0.0.0:0", **LOGON}},
    ],
)
def test_unguarded_callbacks_are_not_served_beyond_loopback(sections, mocker):
    bind = mocker.patch("socket.socket.bind", side_effect=AssertionError("it tried to listen"))
    with pytest.raises(SettingsError, match=r"callbacks\.allow"):
        Service(loading.build(Settings, sections))
    bind.assert_not_called()


@pytest.mark.parametrize("guard", [LOGON, {"allow": [GATEWAY]}])
def test_either_guard_allows_any_address(guard):
    settings = loading.build(Settings, {"server": {"listen": "0.0.0.0:0"}, "callbacks": guard})
    assert settings.require_guards() is None


def test_the_service_serves_tls_itself(start):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path("cert.pem")
    issued.private_key_pem.write_to_path("key.pem")
    relay = start(server={"tls_cert": "cert.pem", "tls_key": "key.pem"})
    assert relay.text("Hei", verify="ca.pem") == 200
    assert f'location="{relay.url}/' in relay.get("/SOAP/SMS.asmx?wsdl", verify="ca.pem").text
    with pytest.raises(requests.ConnectionError):
        requests.get(relay.url.replace("https", "http") + "/healthz")
    with pytest.raises(SettingsError, match="tls_cert"):
        start(server={"tls_cert": "cert.pem", "tls_key": "ca.pem"})


def test_the_shared_balance_is_no_partners_to_see(relay, simulator):
    with Client("erp", PASSWORD, routes=[{"transport": "xml", "url": relay.url}]) as client:
        assert client.balance() == "Not available through this relay."
