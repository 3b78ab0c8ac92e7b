"""Microsoft's own WCF client, which PowerShell carries, calls the service and the simulator."""

import json
import os
from itertools import product
from pathlib import Path

import trustme

from pswsoap import contracts
from pswsoap.testing import wait_until
from tests.interop.toolchains import STACKS
from tests.support import commands
from tests.support.harness import Relay

BINDINGS = ("basicHttp", "wsHttp")
WRONG = "Wrong username or password."
# WCF has an error of its own for WS-Security's FailedAuthentication.
REFUSED = {
    "body": f"fault {WRONG}",
    "basic": f"fault {WRONG}",
    "token": f"SecurityAccessDeniedException {WRONG}",
}
OFFLINE = {"POWERSHELL_TELEMETRY_OPTOUT": "1", "POWERSHELL_UPDATECHECK": "Off"}


def send(calls):
    """What WCF makes of each call. They share one process, since it takes seconds to start."""
    Path("calls.json").write_text(json.dumps(calls))
    environment = os.environ | OFFLINE | {"SSL_CERT_FILE": "ca.pem"}
    arguments = ["-NoProfile", "-File", STACKS / "wcf.ps1", "calls.json"]
    printed = commands.call("pwsh", *arguments, env=environment).stdout
    return dict(zip(calls, printed.splitlines(), strict=True))


def test_it_reads_results_and_faults_by_each_binding_and_logon(simulator, archive):
    authority = trustme.CA()  # WCF sends a token only over TLS
    authority.cert_pem.write_to_path("ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("server.pem")
    server, partners = {"tls_cert": "server.pem"}, {"erp": {"password": "secret"}}
    gateway = simulator.url().removesuffix(contracts.SMS.url_path)

    with Relay(commands.usual_sections(simulator, server=server, partners=partners)) as relay:
        to_relay = list(product([relay.url], BINDINGS, REFUSED, ["erp"]))
        to_gateway = [
            (gateway, binding, logon, simulator.username)
            for binding, logon in [*product(BINDINGS, ["body"]), ("basicHttp", "basic")]
        ]
        relayed = [(*each, "secret", mms) for each in to_relay for mms in ("", str(archive))]
        direct = [(*each, simulator.password, "") for each in to_gateway]
        wrong = [(*each, "wrong", "") for each in to_relay + to_gateway]
        answers = send(relayed + direct + wrong)

        assert [answers[call] for call in wrong] == [REFUSED[call[2]] for call in wrong]
        assert [call for call in relayed + direct if answers[call][:4] != "200 "] == [], answers
        assert {each.reference for each in relay.outbox()} == {answers[c][4:] for c in relayed}
        wait_until(lambda: len(simulator.accepted) == len(relayed + direct))

    messages = [accepted.message for accepted in simulator.accepted]
    assert {each.summary for each in messages} == {"Blåbær 😀"}
    assert [each.data for each in messages if each.kind == "mms"] == [archive.read_bytes()] * 6
