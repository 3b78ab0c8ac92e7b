"""A client that Mono generates from the served WSDL polls a running service."""

import pytest

from pswsoap.testing import wait_until
from tests.interop.toolchains import STACKS, run
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import ANNA


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_a_generated_client_fetches_and_acknowledges(version, simulator):
    simulator.keep_for_polling()
    poll = {"protocol": "soap", "url": simulator.poll_url("soap"), "idle_seconds": 0.1}
    erp = {"password": "secret", "receives": ["26112"], "deliver": {"protocol": "poll"}}
    commands.configure(
        simulator, gateway={"poll": poll}, server={"processes": 4}, partners={"erp": erp}
    )
    with InstalledRelay().start() as service:
        run("wsdl", "-namespace:Polling", "-out:Poll.cs", f"{service.url}/SOAP/Poll.asmx?wsdl")
        run("mcs", "-r:System.Web.Services", "-out:Poller.exe", STACKS / "Poller.cs", "Poll.cs")
        (reference,) = service.submit("Hei", password="secret")
        simulator.reply(ANNA, "Blåbær & <fløte> 😀", to="26112")
        wait_until(lambda: _states(service) == ["pending"] * 2, 60)

        assert run("mono", "Poller.exe", version).splitlines() == [
            *(f"200 {ANNA} Blåbær & <fløte> 😀 True", "210"),
            *(f"200 {reference} DELIVRD", "210"),
            "404 True",
            "Wrong username or password.",
        ]
        assert _states(service) == ["forwarded"] * 2


def _states(service):
    return [each.forwarding for each in service.inbox()]
