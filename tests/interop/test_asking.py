"""Clients that other stacks generate from the status contract ask about messages, and cancel."""

from pathlib import Path

import pytest

from tests.interop.toolchains import JAX_WS, STACKS, run
from tests.support.commands import usual_sections
from tests.support.harness import Relay


def dotnet(wsdl):
    run("wsdl", "-out:Status.cs", wsdl)
    run("mcs", "-r:System.Web.Services", "-out:Asker.exe", STACKS / "Asker.cs", "Status.cs")
    return ["mono", "Asker.exe"]


def java(wsdl):
    run("wsimport", "-extension", "-Xnocompile", "-p", "status", wsdl)
    run("javac", "-cp", JAX_WS, "-d", ".", STACKS / "Asker.java", *Path().glob("status/*.java"))
    return ["java", "-cp", f".:{JAX_WS}", "Asker"]


@pytest.fixture
def relay():
    """It has no gateway, so what it takes stays queued."""
    partners = {name: {"password": "secret"} for name in ("erp", "crm")}
    with Relay(usual_sections(partners=partners)) as relay:
        yield relay


@pytest.mark.parametrize("build", [dotnet, java])
def test_a_generated_client_asks_for_a_status_and_cancels(build, relay):
    command = build(f"{relay.url}/SOAP/Status.asmx?wsdl")
    for version in ("1.1", "1.2"):
        (own,) = relay.submit("Blåbær 😀", password="secret")
        (theirs,) = relay.submit("Hei", user="crm", password="secret")
        details = f"Blåbær 😀 {int(relay.message(own).created_at)}"
        assert run(*command, version, own, theirs).splitlines() == [
            f"200 {own} queued {details}",
            f"404 {theirs}",
            f"200 {own} cancelled {details}",
            f"404 {theirs}",
        ]
        assert [relay.message(each).status for each in (own, theirs)] == ["cancelled", "queued"]
