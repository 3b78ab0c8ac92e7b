"""Certificates as plain openssl commands make them, which Python 3.13's defaults refuse."""

import ssl
import subprocess
from types import SimpleNamespace

import pytest

from tests.client.conftest import HELLO
from tests.client.test_connections import tunnel_to
from tests.push.test_connections import pushes
from tests.support.stubs import OVER_HTTP, http

pytestmark = pytest.mark.sample  # Python 3.13 is stricter about certificates

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


@pytest.fixture(scope="module")
def private_ca(tmp_path_factory):
    folder = tmp_path_factory.mktemp("openssl")
    (folder / "names").write_text("subjectAltName = IP:127.0.0.1")
    for arguments in (
        f"req -x509 {KEY} -subj /CN=CA -keyout ca.key -out ca.pem",
        f"req {KEY} -subj /CN=host -keyout host.key -out csr",
        "x509 -req -in csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out host.pem",
    ):
        subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)
    bundle, certificate, key = (folder / name for name in ("ca.pem", "host.pem", "host.key"))

    def server():
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)
        context.load_verify_locations(bundle)
        return context

    return SimpleNamespace(bundle=bundle, certificate=certificate, key=key, server=server)


@pytest.mark.parametrize("transport", OVER_HTTP)
def test_a_send_trusts_it_only_if_told_to(transport, stub, client, private_ca):
    server = stub(transport, tls=private_ca.server())
    assert client(server, ca_bundle=private_ca.bundle).send(HELLO).accepted
    assert client(server).send(HELLO).detail.startswith("TLS failed")


def test_a_push_with_a_client_certificate_trusts_it(stub, private_ca):
    context = private_ca.server()
    context.verify_mode = ssl.CERT_REQUIRED
    logon = {"client_cert": private_ca.certificate, "client_key": private_ca.key}
    url = stub("form", http(), tls=context).url
    assert pushes(url, ca_bundle=private_ca.bundle, **logon) == [None]


def test_a_proxy_may_have_such_a_certificate_too(stub, client, private_ca):
    server = stub("xml", tls=private_ca.server())
    proxy = stub("proxy", tunnel_to(server), tls=private_ca.server())
    assert client(server, proxy=proxy.url, ca_bundle=private_ca.bundle).send(HELLO).accepted
    assert client(server, proxy=proxy.url).send(HELLO).detail.startswith("TLS failed")
    assert pushes(server.url, proxy=proxy.url, ca_bundle=private_ca.bundle) == [None]


def test_a_proxy_that_is_handed_plain_http_is_verified(stub, client, private_ca):
    server, proxy = stub("xml"), stub("xml", tls=private_ca.server())
    assert client(server, proxy=proxy.url, ca_bundle=private_ca.bundle).send(HELLO).accepted
    assert client(server, proxy=proxy.url).send(HELLO).detail.startswith("TLS failed")
