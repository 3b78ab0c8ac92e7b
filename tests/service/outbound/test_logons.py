"""A partner's logon by a token, by Basic authentication, or by a client certificate."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import pytest
import requests
import trustme
import zeep

from pswsoap import Receiver, contracts
from pswsoap.errors import SettingsError
from pswsoap.settings import passwords
from pswsoap.store import nonces
from pswsoap.store.database import Database, StoreUnavailable
from tests.adapters.reader import samples as s
from tests.endpoints import headers as h
from tests.endpoints.servers import Inbox
from tests.support.relay import PASSWORD

SMS, RECEIVE = "/SOAP/SMS.asmx", "/SOAP/Receive.asmx"
TLS = {"tls_cert": "server.pem"}


def secured(kind="Digest", name="erp"):
    return h.security(h.timestamp(), h.token(name, PASSWORD, kind))


def senders(relay):
    return [message.partner for message in relay.outbox()]


def test_a_token_is_taken_once_by_all_nodes_together(start, store_url):
    callbacks = {"username": "gw", "password": PASSWORD}
    nodes = [start(store={"url": store_url}, callbacks=callbacks) for _ in range(2)]
    callback = s.soap_sms(header=h.header(secured(name="gw")))
    for path, body in ((SMS, h.sms(secured())), (RECEIVE, callback)):
        with ThreadPoolExecutor(6) as pool:
            calls = [pool.submit(node.post, path, body) for node in nodes * 3]
        replies = [call.result().text for call in calls]
        assert sum("<Code>200" in reply for reply in replies) == 1
        assert sum("Nonce has been used" in reply for reply in replies) == 5
    assert senders(nodes[0]) == ["erp"]
    assert len(nodes[0].inbox(kind="sms")) == 1


@pytest.mark.parametrize(
    ("contract", "operation", "content"),
    [
        (contracts.POLL, "FetchNextMessage", "<ackRequired>true</ackRequired>"),
        (contracts.STATUS, "GetStatus", "<references><string>1</string></references>"),
    ],
    ids=["Poll", "Status"],
)
def test_the_other_contracts_take_the_same_headers(start, contract, operation, content):
    relay = start(erp={"deliver": {"protocol": "poll"}})
    header = h.header(secured(), h.addressing(h.W3C))
    body = s.envelope(operation, content, s.SOAP_12, contract.namespace, header)
    replies = [relay.post(contract.url_path, body) for _ in range(2)]
    assert [reply.status_code for reply in replies] == [200, 500]
    assert all("urn:uuid:1</wsa:RelatesTo>" in reply.text for reply in replies)
    wsdl = zeep.Client(f"{relay.url}{contract.url_path}?wsdl=soap11").wsdl
    assert [type(each).__name__ for each in wsdl.bindings.values()] == ["Soap11Binding"]


def test_a_call_for_the_challenge_is_no_failed_logon(relay, caplog):
    assert [relay.post(SMS, h.sms()).status_code for _ in range(8)] == [401] * 8
    assert "<Code>200" in relay.post(SMS, h.sms(), auth=("erp", PASSWORD)).text
    assert "Authentication failed" not in caplog.text
    assert not relay.metric("refusals_total")


@pytest.mark.parametrize("kind", ["text", "digest"])
def test_our_own_pushes_log_on_to_a_receiver(start, kind):
    inbox = Inbox()
    with Receiver(**inbox.handlers, username="relay", password=PASSWORD).serve() as url:
        logon = {"username": "relay", "password": PASSWORD, "username_token": kind}
        relay = start(erp={"receives": ["26112"], "deliver": {"url": url, **logon}})
        relay.text("Hei")
        relay.forwarded()
    assert inbox.texts == ["Hei"]


def test_the_store_forgets_old_nonces(store_url):
    with Database(store_url) as database:
        assert database.write(nonces.spend, ["a", "b", "a"], 0, 10) == [True, True, False]
        assert database.write(nonces.spend, ["a", "c"], 11, 10) == [False, True]
        assert database.write(nonces.spend, ["a", "c"], 12, 10) == [True, False]


def test_a_nonce_that_cannot_be_checked_means_try_again(start, mocker):
    relay = start(callbacks={"username": "gw", "password": PASSWORD})
    mocker.patch.object(nonces, "spend", side_effect=StoreUnavailable("down"))
    assert "<Code>500" in relay.post(SMS, h.sms(secured())).text
    assert (
        "soap:Server" in relay.post(RECEIVE, s.soap_sms(header=h.header(secured(name="gw")))).text
    )
    assert (relay.outbox(), relay.inbox()) == ([], [])


def test_a_hashed_password_takes_text_and_says_why_not_a_digest(start):
    relay = start(erp={"password": None, "password_hash": passwords.hash_password(PASSWORD)})
    assert "<Code>200" in relay.post(SMS, h.sms(secured("Text"))).text
    assert "send PasswordText" in relay.post(SMS, h.sms(secured())).text


def test_basic_counts_only_when_the_body_has_no_password(relay):
    logon = f"<username>erp</username><password>{PASSWORD}</password>"
    for body in (h.sms(), h.sms(logon=logon)):
        relay.post(SMS, body, auth=("crm", PASSWORD))
    assert senders(relay) == ["crm", "erp"]


@pytest.fixture
def issued():
    """NAME.pem has a key and a chain, and NAME.crt the certificate alone."""
    root = trustme.CA()
    root.cert_pem.write_to_path("ca.pem")
    authority = root.create_child_ca()
    for name in ("server", "old", "new", "stranger", "expired"):
        end = datetime(2001 if name == "expired" else 2999, 1, 1, tzinfo=UTC)
        made = authority.issue_cert("127.0.0.1", common_name="the same", not_after=end)
        made.private_key_and_cert_chain_pem.write_to_path(f"{name}.pem")
        made.cert_chain_pems[0].write_to_path(f"{name}.crt")


def test_a_certificate_is_a_logon(start, issued):
    listed = ["expired.crt", "old.crt", "new.crt"]
    relay = start(server=TLS, erp={"password": None, "certificates": listed})

    def send(certificate, name="", password=""):
        body = h.sms(logon=f"<username>{name}</username><password>{password}</password>")
        return relay.post(SMS, body, cert=certificate, verify="ca.pem").status_code

    assert [send("old.pem"), send("new.pem", "x", "x"), send("new.pem", "crm", PASSWORD)] == [
        200
    ] * 3
    assert [send(None, "erp"), send("new.pem", "crm")] == [500, 500]
    assert send(None, "crm", PASSWORD) == 200
    for certificate in ("stranger.pem", "expired.pem"):
        with pytest.raises(requests.ConnectionError):
            send(certificate)
    assert senders(relay) == ["erp", "erp", "crm", "crm"]


def test_a_certificate_submits_json_unless_a_token_names_another_partner(start, issued):
    relay = start(server=TLS, erp={"certificates": ["new.crt"]}, crm={"token": "of-crm"})
    options = {"json": {"receiver": "4790000001", "text": "Hei"}, "verify": "ca.pem"}
    for given, partner in ((None, "erp"), ("Bearer other", "erp"), ("Bearer of-crm", "crm")):
        headers = {"Authorization": given}
        answer = relay.post("/messages", None, cert="new.pem", headers=headers, **options)
        assert answer.json()["partner"] == partner


@pytest.mark.parametrize(
    ("server", "files", "words"),
    [
        ({}, ["old.crt"], "partners.erp.certificates needs server.tls_cert"),
        (TLS, ["none.crt"], "cannot read none.crt"),
        (TLS, ["junk.crt"], "junk.crt holds no PEM certificate"),
        (TLS, ["new.crt"], "partners erp and crm have the same certificate"),
    ],
)
def test_certificates_that_cannot_work_stop_the_start(start, issued, server, files, words):
    Path("junk.crt").write_text("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n")
    with pytest.raises(SettingsError, match=re.escape(words)):
        start(
            server=server,
            erp={"certificates": files},
            crm={"certificates": ["new.crt"] * bool(server)},
        )
