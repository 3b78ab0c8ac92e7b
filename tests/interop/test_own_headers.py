"""Code that is generated from `?wsdl=headers` sends our SOAP headers, and gets them with events."""

import os
from pathlib import Path

from pswsoap import contracts
from pswsoap.model.priority import Priority
from tests.interop.toolchains import JAX_WS, STACKS, run
from tests.support import commands
from tests.support.harness import Relay
from tests.support.relay import ANNA, wait_until

CLIENT_REFERENCE = "Time <7> & blå 😀"


def generate(relay):
    Path("receive.wsdl").write_bytes(relay.get("/SOAP/Receive.asmx?wsdl=headers").content)
    wsdls = {"sms": f"{relay.url}/SOAP/SMS.asmx?wsdl=headers", "receive": "receive.wsdl"}
    for package, wsdl in wsdls.items():
        run("wsimport", "-extension", "-XadditionalHeaders", "-Xnocompile", "-p", package, wsdl)
    run("javac", "-cp", JAX_WS, "-d", ".", STACKS / "Headers.java", *Path().glob("*/*.java"))


def test_a_generated_client_and_receiver_use_them(simulator):
    url = f"http://127.0.0.1:{commands.free_port()}/receive"
    deliver = {"url": url, "soap_version": "1.2", "addressing": True}
    erp = {"password": "secret", "reply_numbers": "2611200-2611299", "deliver": deliver}
    with Relay(commands.usual_sections(simulator, partners={"erp": erp})) as relay:
        simulator.call_back(relay.url + contracts.RECEIVE.url_path)
        generate(relay)
        arguments = ["-cp", f".:{JAX_WS}", "Headers", url]
        environment = os.environ | {"LC_ALL": "C.UTF-8"}
        with commands.Running(*arguments, program="java", env=environment) as partner:
            partner.wait_for("sent 200")
            asked, plain = relay.outbox()
            relay.reaches(asked.reference, "delivered")
            simulator.reply(ANNA, "JA", to=asked.message.sender)
            wait_until(lambda: partner.output.count("took\t") >= 2)
        uids = {each.event.kind: each.uid for each in relay.inbox() if each.client_reference}

    assert (asked.priority, plain.priority) == (Priority.URGENT, Priority.NORMAL)
    assert (asked.client_reference, plain.client_reference) == (CLIENT_REFERENCE, None)
    taken = [line.split("\t")[1:] for line in partner.output.splitlines() if line[:4] == "took"]
    assert sorted(taken) == [
        ["DELIVRD", uids["report"], CLIENT_REFERENCE, "null"],
        ["JA", uids["sms"], CLIENT_REFERENCE, asked.reference],
    ]


def test_so_does_a_generated_dotnet_client():
    with Relay(commands.usual_sections(partners={"erp": {"password": "secret"}})) as relay:
        run("wsdl", "-out:Sms.cs", f"{relay.url}/SOAP/SMS.asmx?wsdl=headers")
        run("mcs", "-r:System.Web.Services", "-out:Headers.exe", STACKS / "Headers.cs", "Sms.cs")
        run("mono", "Headers.exe")
        (stored,) = relay.outbox()
    assert (stored.priority, stored.client_reference) == (Priority.URGENT, CLIENT_REFERENCE)
