"""WS-Security, as the simulator and a Receiver take it."""

import re
from datetime import UTC, datetime

import pytest

from pswsoap import Receiver, contracts
from pswsoap.endpoints import credentials
from tests.adapters.reader import samples as s
from tests.adapters.reader.samples import SOAP_11, SOAP_12
from tests.endpoints import headers as h
from tests.endpoints.answers import blocks, codes, fault
from tests.support import raw

SECRET = "blå-hemmelighet"
FAILED = f"{{{h.WSSE}}}FailedAuthentication"
both_versions = pytest.mark.parametrize("version", [SOAP_11, SOAP_12], ids=["1.1", "1.2"])
both_kinds = pytest.mark.parametrize("kind", ["Text", "Digest"])


@both_versions
@both_kinds
def test_a_token_logs_on_once(simulator, version, kind):
    body = h.sms(h.security(h.timestamp(), h.token(kind=kind)), version=version)
    first, again = (raw.post(simulator.url(), body) for _ in range(2))
    assert codes(first, version, contracts.SMS) == [200]
    assert (fault(again, version)[0], "Nonce has been used" in again.text) == (FAILED, True)
    assert len(simulator.accepted) == 1
    for reply in (first, again):
        ((stamp,),) = blocks(reply)
        created, expires = (datetime.fromisoformat(each.text) for each in stamp)
        assert stamp.tag == f"{{{h.WSU}}}Timestamp"
        assert created <= datetime.now(UTC) < expires


@both_kinds
def test_a_token_outranks_the_logon_in_the_body(simulator, kind):
    def send(in_token, in_body):
        logon = f"<username>demo</username><password>{in_body}</password>"
        block = h.security(h.token(password=in_token, kind=kind))
        return raw.post(simulator.url(), h.sms(block, logon=logon))

    assert fault(send("wrong", "demo")) == (FAILED, "Wrong username or password.")
    assert codes(send("demo", "?"), contract=contracts.SMS) == [200]


REFUSED = {
    "expired": (lambda: h.token() + h.timestamp(-20, -10), "MessageExpired", "time here is"),
    "old": (lambda: h.token() + h.timestamp(-400, None), "MessageExpired", "Timestamp"),
    "early": (lambda: h.token() + h.timestamp(400, 700), "InvalidSecurity", "future"),
    "old token": (lambda: h.token(kind="Digest", created=-400), "MessageExpired", "Token"),
    "early token": (lambda: h.token(kind="Digest", created=400), "InvalidSecurity", "future"),
    "no time": (lambda: re.sub(r"\d{4}-\d\d-", "", h.timestamp()), "InvalidSecurity", "not a time"),
    "no nonce": (
        lambda: re.sub("<o:Nonce>.*</o:Nonce>", "", h.token(kind="Digest")),
        *("InvalidSecurityToken", "needs a Nonce"),
    ),
    "odd type": (lambda: h.token(kind="Hash"), "InvalidSecurityToken", "Type must be"),
    "two tokens": (lambda: h.token() + h.token(), "InvalidSecurity", "2 times"),
    "signed": (lambda: h.token() + "<Signature/>", "UnsupportedSecurityToken", "not supported"),
    "encrypted": (lambda: "<EncryptedKey/>", "UnsupportedSecurityToken", "and encrypted"),
    "SAML": (lambda: "<Assertion/>", "UnsupportedSecurityToken", "'Assertion' is not supported"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_trusted_is_refused_by_name(simulator, name):
    write, code, words = REFUSED[name]
    reply = raw.post(simulator.url(), h.sms(h.security(write())))
    assert fault(reply)[0] == f"{{{h.WSSE}}}{code}"
    assert words in fault(reply)[1]
    assert not simulator.accepted


def test_an_encrypted_body_is_refused_without_a_header_too(simulator):
    assert "not supported" in fault(raw.post(simulator.url(), s.envelope("EncryptedData", "")))[1]


def test_clocks_may_differ_a_little(simulator):
    for offset in (-200, 200):
        block = h.security(h.timestamp(offset, offset + 300), h.token(created=offset))
        assert codes(raw.post(simulator.url(), h.sms(block)), contract=contracts.SMS) == [200]


def test_a_nonce_is_forgotten_in_time(simulator, monkeypatch):
    monkeypatch.setattr(credentials, "NONCE_SECONDS", -1)
    body = h.sms(h.security(h.token()))
    assert [raw.post(simulator.url(), body).status for _ in range(2)] == [200, 200]


@pytest.fixture
def receiver(inbox):
    return Receiver(**inbox.handlers, username="gw", password=SECRET)


def callback(*more, text="<Text>hei</Text>", password=SECRET, kind="Text"):
    block = h.security(h.token("gw", password, kind))
    return s.soap_sms(text, header=h.header(block, *more))


@both_kinds
@pytest.mark.parametrize(
    ("path", "headers"), [("/SOAP/Receive.asmx", {}), ("/", {"SOAPAction": ""})]
)
def test_a_token_is_a_logon_for_callbacks(url, inbox, kind, path, headers):
    def post(body):
        return raw.post(url + path, body, headers)

    assert fault(post(callback(password="wrong", kind=kind)))[0] == FAILED
    assert [post(body).status for body in (s.soap_sms(), b"<broken")] == [401, 401]
    assert (inbox, inbox.unreadable) == ([], [])
    body = callback(kind=kind)
    assert codes(post(body)) == [200]
    assert fault(post(body))[0] == FAILED
    assert (inbox.texts, len(inbox.unreadable)) == (["hei"], 1)


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_what_is_kept_of_a_callback_has_its_text_and_no_password(url, inbox, codec):
    for body in (callback('<X soap:mustUnderstand="1"/>'), callback(text="<Text>hei & hå</Text>")):
        raw.post(f"{url}/SOAP/Receive.asmx", body.decode().encode(codec))
    ((refused, _),), (repaired,) = inbox.unreadable, inbox
    for original in (refused, repaired.original):
        assert "<Text>hei" in original.decode(codec)
        assert SECRET not in original.decode(codec)
