"""The shipped nginx example, with TLS, in front of a service with the documented settings."""

import re
import socket
import ssl
import subprocess
import tomllib
from contextlib import closing, suppress
from http.client import HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import requests
import trustme
import zeep
from requests.adapters import HTTPAdapter

from tests.console import rig as console
from tests.deploy.shipped import DOCS, adapted
from tests.support.commands import find_program, free_port
from tests.support.relay import ANNA, PASSWORD, PATIENCE, wait_until

GATEWAY, VISITOR = "127.0.0.2", "127.0.0.3"
# One process, as the present user, with all its files in the folder of the test.
MAIN = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log access.log;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    include pswsoap.conf;
}
"""


class From(HTTPAdapter):
    def __init__(self, address):
        self._address = address
        super().__init__()

    def init_poolmanager(self, *arguments, **options):
        super().init_poolmanager(*arguments, source_address=(self._address, 0), **options)


class Site:
    def __init__(self, stack, start, prefix):
        self._stack, self._port = stack, free_port()
        self.url = f"https://127.0.0.1:{self._port}{prefix}"
        self.relay = start(**self._settings())
        self._make_certificate()
        self._start_nginx(prefix)

    def caller(self, address=VISITOR, session=None):
        session = self._stack.enter_context(session or requests.Session())
        session.verify, session.trust_env = "ca.pem", False
        session.mount("https://", From(address))
        return session

    def _settings(self):
        section = (DOCS / "operate/deploy.md").read_text().split("## A reverse proxy")[1]
        documented = tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.S)[1])
        own_machine = {"public_url": self.url, "metrics_allow": ["127.0.0.1"]}
        return {
            "server": documented["server"] | own_machine,
            "callbacks": documented["callbacks"] | {"allow": [GATEWAY]},
            "console": {**console.USERS, "user_header": "X-Forwarded-User"},
            "erp": {"receives": ["26112"]},
        }

    def _make_certificate(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path("ca.pem")
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path("fullchain.pem")
        certificate.private_key_pem.write_to_path("key.pem")

    def _start_nginx(self, prefix):
        here = Path.cwd()
        changes = {
            "listen 443": f"listen 127.0.0.1:{self._port}",
            "/etc/pswsoap": here,
            "http://127.0.0.1:8080": self.relay.url,
            "location / {": f"location {prefix}/ {{",
        }
        Path("pswsoap.conf").write_text(adapted("nginx.conf", changes))
        Path("nginx.conf").write_text(MAIN)
        command = [find_program("nginx"), "-p", here, "-c", here / "nginx.conf", "-e", "stderr"]
        with Path("error.log").open("w") as log:
            nginx = self._stack.enter_context(subprocess.Popen(command, stderr=log))
        self._stack.callback(nginx.terminate)
        wait_until(lambda: nginx.poll() is not None or self._is_listening())
        assert nginx.poll() is None, Path("error.log").read_text()

    def _is_listening(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)):
            return True


@pytest.fixture(params=["", "/sms"], ids=["at the root", "under a prefix"])
def site(request, stack, start, monkeypatch):
    monkeypatch.setenv("CALLBACK_PASSWORD", "from-the-gateway")
    return Site(stack, start, request.param)


def submit_by_get(site, text="Hei"):
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": text}
    return site.caller().get(f"{site.url}/http4sms/send.asp", params=form, timeout=PATIENCE)


def test_a_soap_client_submits_to_the_address_in_the_wsdl(site, simulator):
    transport = zeep.Transport(session=site.caller(), operation_timeout=PATIENCE)
    client = zeep.Client(f"{site.url}/SOAP/SMS.asmx?wsdl", transport=transport)
    assert f'location="{site.url}/SOAP/SMS.asmx"' in transport.load(client.wsdl.location).decode()

    message = {"ReceiverNumber": ANNA, "Text": "Blåbær", "Tariff": 0, "TimeToLive": 0}
    answer = client.service.SendSingleMessage("erp", PASSWORD, message | {"RequestReceipt": False})
    assert answer.Code == 200
    assert wait_until(lambda: simulator.accepted)[0].text == "Blåbær"


def test_a_text_is_not_cut_at_a_bare_number_sign(site, simulator):
    address = urlsplit(site.url)
    query = f"USER=erp&PW={PASSWORD}&RCV={ANNA}&TXT=Order+#1042?+Ready%21"
    context = ssl.create_default_context(cafile="ca.pem")
    with closing(HTTPSConnection(address.netloc, timeout=PATIENCE, context=context)) as caller:
        caller.request("GET", f"{address.path}/http4sms/send.asp?{query}")
        assert caller.getresponse().status == 200
    assert wait_until(lambda: simulator.accepted)[0].text == "Order #1042? Ready!"


def test_a_request_may_be_as_large_as_the_service_allows(site):
    limit = site.relay.service.settings.limits.body_bytes
    logon = f"<SESSION><CLIENT>erp</CLIENT><PW>{PASSWORD}</PW><MSGLST/></SESSION>"
    reply = site.caller().post(f"{site.url}/sms", logon.ljust(limit), timeout=PATIENCE)
    assert "<SESSION>" in reply.text


def test_only_the_gateway_can_call_back(site, erp):
    def call_back(address, **headers):
        return site.caller(address).post(
            f"{site.url}/callbacks/form",
            {"SND": ANNA, "RCV": "26112", "TXT": address},
            auth=("gateway", "from-the-gateway"),
            headers=headers,
            timeout=PATIENCE,
        )

    assert call_back(VISITOR, **{"X-Forwarded-For": GATEWAY}).status_code == 403
    assert call_back(GATEWAY).status_code == 200
    assert [fields["TXT"] for fields in erp.taken(1)] == [GATEWAY]


def test_an_operator_finds_a_message_and_pauses(site):
    submit_by_get(site, "Gjennom nginx").raise_for_status()
    operator = site.caller(session=console.Operator(f"{site.url}/console"))
    overview = operator.open()
    for address in overview.html.xpath("//link/@href | //script/@src | //nav//a/@href"):
        if not address.startswith("data:"):
            assert operator.get(address).status_code == 200, address
    assert "Gjennom nginx" in operator.open("messages").text

    page = operator.open("pauses").press("Pause")
    assert page.response.url.startswith(f"{site.url}/console")
    assert all(cookie.secure for cookie in operator.cookies)
    assert site.relay.metric("paused", partner="*", flow="sending") == 1


def test_a_visitor_gets_neither_the_metrics_nor_a_users_name(site):
    visitor = site.caller()
    assert visitor.get(f"{site.url}/metrics", timeout=PATIENCE).status_code == 403
    named = {"X-Forwarded-User": "viewer"}
    assert visitor.get(f"{site.url}/console/", headers=named, timeout=PATIENCE).status_code == 401


def test_no_password_is_logged_even_when_the_service_is_down(site):
    assert submit_by_get(site).status_code == 200
    site.relay.close()
    assert submit_by_get(site).status_code == 502
    assert PASSWORD not in Path("access.log").read_text() + Path("error.log").read_text()
