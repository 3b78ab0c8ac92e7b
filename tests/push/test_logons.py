"""The ways of logging on to a receiver, and their settings."""

import asyncio
import base64
import hashlib
import json
import logging
import ssl
from datetime import UTC, datetime

import pytest
import trustme
from lxml import etree

from pswsoap import SettingsError
from pswsoap.model.events import OutgoingEvent
from pswsoap.push import FailureCause, Pusher
from pswsoap.settings import Delivery, Destination, Settings, loading, warnings_about
from tests.push.conftest import SMS, TAKEN
from tests.support import stubs
from tests.support.stubs import http

WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-"
NAMES = {"e": WSS + "wssecurity-secext-1.0.xsd", "u": WSS + "wssecurity-utility-1.0.xsd"}
LOGON = {"username": "relay", "password": "blå<hemmelig>"}
CLIENT = {"client_id": "relay:1", "client_secret": "s3cret+/"}


def secured(request, path):
    (value,) = etree.fromstring(request.body).xpath(f"*[1]/e:Security/{path}", namespaces=NAMES)
    return value


def test_a_username_token_replaces_basic(pushed):
    request = pushed("soap", **LOGON, username_token="text")
    assert secured(request, "e:UsernameToken/e:Username/text()") == "relay"
    assert secured(request, "e:UsernameToken/e:Password/text()") == LOGON["password"]
    assert secured(request, "*/e:Password/@Type").endswith("#PasswordText")
    start, end = (secured(request, f"u:Timestamp/u:{each}").text for each in ("Created", "Expires"))
    assert datetime.fromisoformat(start) <= datetime.now(UTC) < datetime.fromisoformat(end)
    assert "authorization" not in request.headers


def test_a_digest_has_a_new_nonce_in_every_request(stub, push):
    server = stub("soap", http(status=500), TAKEN["soap"])
    assert push(server, **LOGON, username_token="digest", backup_url=server.url + "2") is None
    nonces = set()
    for request in server.requests:
        nonce, created, digest = (
            secured(request, f"e:UsernameToken/{name}").text
            for name in ("e:Nonce", "u:Created", "e:Password")
        )
        hashed = hashlib.sha1(base64.b64decode(nonce) + (created + LOGON["password"]).encode())
        assert base64.b64decode(digest) == hashed.digest()
        nonces.add(nonce)
    assert len(nonces) == 2


def test_fixed_headers_are_sent_and_never_quoted(stub, push):
    server = stub("soap", http(stubs.fault("Client", "key-123 and tok-456 are wrong"), 500))
    failure = push(server, headers={"X-Api-Key": "key-123", "Authorization": "Token tok-456"})
    assert failure == "SOAP client fault: *** and *** are wrong"
    sent = server.requests[0].headers
    assert (sent["x-api-key"], sent["authorization"]) == ("key-123", "Token tok-456")


@pytest.mark.parametrize("trust", ["ca_bundle", "public"])
def test_a_client_certificate_is_shown_to_its_own_destination_only(
    trust, stub, push, authority, tmp_path, monkeypatch
):
    ca, context = trustme.CA(), authority.server()
    ca.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    certificate = ca.issue_cert("relay.example")
    files = {"client_cert": tmp_path / "cert.pem", "client_key": tmp_path / "key.pem"}
    certificate.cert_chain_pems[0].write_to_path(files["client_cert"])
    certificate.private_key_pem.write_to_path(files["client_key"])
    trusting = {"ca_bundle": authority.bundle} if trust == "ca_bundle" else {}
    if not trusting:
        monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
        monkeypatch.setattr("certifi.where", lambda: str(authority.bundle))
    server = stub("form", http(), tls=context)
    assert push(server, **trusting, **files) is None
    assert push(server, **trusting) is not None
    assert len(server.requests) == 1


def test_a_windows_challenge_is_named(stub, push):
    challenges = b"WWW-Authenticate: Negotiate\r\nWWW-Authenticate: NTLM\r\n"
    server = stub("soap", b"HTTP/1.1 401 No\r\n%bContent-Length: 0\r\n\r\n" % challenges)
    assert "Windows authentication (Negotiate, NTLM), which is not supported" in push(server)
    plain = stub("soap", http(status=401, WWW_Authenticate='Basic realm="Negotiate"'))
    assert push(plain) == "HTTP 401"


# OAuth 2


def token(value, status=200, **more):
    answer = {"access_token": value, "token_type": "bearer", "expires_in": 3600, **more}
    return http(json.dumps(answer).encode(), status, "application/json")


def only(good):
    return lambda stub, sock, request: http(status=200 if bearer(request) == good else 401)


def bearer(request):
    return request.headers["authorization"].removeprefix("Bearer ")


def rounds(issuer, receiver, *sizes, protocol="form", pause=0, **oauth):
    """The failures of rounds of pushes at once, through one pusher."""
    settings = {"token_url": issuer.url, **CLIENT, **oauth}
    outgoing = OutgoingEvent(SMS, "1", datetime.now(UTC))

    async def run():
        pusher = Pusher(Destination(protocol=protocol, url=receiver.url, oauth=settings))
        failures = []
        for size in sizes:
            failures += await asyncio.gather(*(pusher.push(outgoing) for _ in range(size)))
            await asyncio.sleep(pause)
        await pusher.close()
        return failures

    return asyncio.run(run())


def test_one_token_serves_many_pushes(stub):
    issuer, receiver = stub("form", token("first", scope="other")), stub("form", only("first"))
    failures = rounds(issuer, receiver, 20, 1, scope="sms dr", parameters={"audience": "a b"})
    assert failures == [None] * 21
    (request,) = issuer.requests
    assert request.form == {
        "grant_type": "client_credentials",
        "scope": "sms dr",
        "audience": "a b",
    }
    assert base64.b64decode(request.headers["authorization"][6:]) == b"relay%3A1:s3cret%2B%2F"


def test_the_credentials_can_go_in_the_body(stub):
    issuer = stub("form", token("first"))
    assert rounds(issuer, stub("form", only("first")), 1, credentials="body") == [None]
    assert issuer.requests[0].form == {"grant_type": "client_credentials", **CLIENT}
    assert "authorization" not in issuer.requests[0].headers


def test_a_refused_token_is_renewed_once_for_all(stub):
    issuer = stub("form", token("first"), token("second"), token("third"))
    assert rounds(issuer, stub("form", only("second")), 20) == [None] * 20
    assert len(issuer.requests) == 2


def test_a_second_refusal_is_a_failure(stub):
    issuer, receiver = stub("form", token("first"), token("second")), stub("form", only("none"))
    assert rounds(issuer, receiver, 1)[0].reason == "HTTP 401"
    assert [*map(bearer, receiver.requests)] == ["first", "second"]


def test_a_token_is_renewed_before_it_runs_out(stub):
    issuer = stub("form", token("first", expires_in="1"), token("second"))
    receiver = stub("form", http())
    rounds(issuer, receiver, 1, 1, pause=0.5)
    assert [*map(bearer, receiver.requests)] == ["first", "second"]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (
            http(b'{"error": "invalid_client", "error_description": "s3cret+/ is old"}', 401),
            "HTTP 401, invalid_client *** is old",
        ),
        (http(b"<html>Down</html>", 503), "HTTP 503, with no readable access_token"),
        (http(b"[1]"), "HTTP 200, with no readable access_token"),
        (token("a\r\nHost: b"), "HTTP 200, with no readable access_token"),
        (token(None), "HTTP 200, with no readable access_token"),
        (token("first", token_type="mac"), "the token_type is not Bearer"),
        (stubs.reset, "failed after sending"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_without_a_token_nothing_is_pushed_until_one_comes(step, words, stub):
    issuer, receiver = stub("form", step, token("first")), stub("form", only("first"))
    *failures, later = rounds(issuer, receiver, 5, 1)
    assert (later, len(issuer.requests), len(receiver.requests)) == (None, 2, 1)
    for failure in failures:
        assert failure.reason.startswith(f"no OAuth token from token_url: {words}")
        assert failure.cause is FailureCause.UNREACHABLE


def test_a_token_is_in_no_error_or_log(stub, caplog):
    caplog.set_level(logging.DEBUG)
    receiver = stub("soap", http(stubs.fault("Client", "tok-123 lacks a role"), 500))
    (failure,) = rounds(stub("form", token("tok-123")), receiver, 1, protocol="soap")
    assert failure.reason == "SOAP client fault: *** lacks a role"
    assert "tok-123" not in caplog.text
    assert "s3cret" not in caplog.text


# Settings


def test_secrets_come_from_files_and_variables(tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("whsec_ZmlsZQ==\n")
    (tmp_path / "pswsoap.toml").write_text(
        f"""
        [partners.erp.deliver]
        protocol = "webhook"
        url = "http://127.0.0.1/"
        secret = "whsec_cmVwbGFjZWQ="
        old_secret_env = "HIDDEN"
        headers_env = {{ X-One = "HIDDEN" }}
        headers_file = {{ X-Two = '{tmp_path / "secret"}' }}
        oauth = {{ token_url = "http://127.0.0.1/", client_id = "a", client_secret_env = "HIDDEN" }}
        """
    )
    monkeypatch.setenv("HIDDEN", "whsec_ZW52")
    monkeypatch.setenv("PSWSOAP_PARTNERS__ERP__DELIVER__SECRET_FILE", str(tmp_path / "secret"))
    settings = Settings.load(tmp_path / "pswsoap.toml")
    deliver = settings.partners["erp"].deliver
    assert deliver.signing_keys == {"secret": b"file", "old_secret": b"env"}
    headers = {name: value.get_secret_value() for name, value in deliver.headers.items()}
    assert headers == {"X-One": "whsec_ZW52", "X-Two": "whsec_ZmlsZQ=="}
    assert deliver.oauth.secret_text == "whsec_ZW52"
    assert "whsec_" not in repr(settings)
    assert "deliver.old_secret is shorter" in warnings_about(settings)[1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"charset": "utf-8"}, "charset does not apply to the protocol soap"),
        ({"protocol": "xml", "soap_version": "1.2"}, "soap_version does not apply"),
        ({"protocol": "tcp", "url": "tcp://127.0.0.1:1", "accept": "http"}, "accept does not"),
        ({"report_url": "tcp://127.0.0.1:1"}, "starts with https://"),
        ({"username_token": "text"}, "needs username and password"),
        ({**LOGON, "username_token": "text", "password": "hemmelig\1"}, "a control character"),
        ({**LOGON, "headers": {"authorization": "hemmelig"}}, "username and headers each set"),
        ({**LOGON, "oauth": {"token_url": "http://127.0.0.1/", **CLIENT}}, "username and oauth"),
        ({"oauth": {"token_url": "http://127.0.0.1/", "client_id": "a"}}, "give client_secret"),
        ({"headers": {"X-Key": "hemmelig\r\nHost: a"}}, "X-Key must be one line"),
        ({"headers": {"X-Key: hemmelig": "a"}}, "a name may hold"),
        ({"headers": {"content-length": "1"}}, "is set by pswsoap"),
        ({"headers_env": {"X-Key": "NOT_SET"}}, "NOT_SET is not set"),
        ({"client_key": "key.pem"}, "needs client_cert"),
        ({"client_cert": "cert.pem"}, "start with https://"),
        ({"client_cert": "cert.pem", "url": "https://127.0.0.1/"}, "must be a PEM chain"),
        ({"protocol": "webhook", "secret": "AAAA", "old_secret": "hemmelig!"}, "old_secret must"),
    ],
)
def test_a_flawed_setting_is_named_and_no_secret_shown(settings, words):
    with pytest.raises(SettingsError, match=words) as caught:
        loading.build(Delivery, {"url": "http://127.0.0.1/", **settings})
    assert "hemmelig" not in str(caught.value)
