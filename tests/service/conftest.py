from contextlib import ExitStack, closing

import pytest

from tests.support.commands import gateway_section
from tests.support.harness import Relay
from tests.support.relay import PASSWORD, PATIENCE, Partner


@pytest.fixture
def stack(simulator, request):
    if "store_url" in request.fixturenames:
        request.getfixturevalue("store_url")  # first, so that the store outlives the service
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def erp(stack):
    return stack.enter_context(closing(Partner()))


@pytest.fixture
def crm(stack):
    return stack.enter_context(closing(Partner()))


@pytest.fixture
def start(stack, simulator, erp, crm):
    """Start a service. Keywords add to a section, or to the partner `erp` or `crm`."""
    servers = {"erp": erp, "crm": crm}

    def start(*transports, **changes):
        sections = {
            "gateway": gateway_section(simulator, *transports, timeout=PATIENCE),
            "server": {"listen": "127.0.0.1:0"},
            "dispatch": {"longest_backoff": 0.1},
            **{name: {"password": PASSWORD, "deliver": s.deliver()} for name, s in servers.items()},
        }
        for name, values in changes.items():
            sections[name] = {**sections.get(name, {}), **values}
        partners = {name: sections.pop(name) for name in servers}
        relay = stack.enter_context(closing(Relay({**sections, "partners": partners})))
        for server in servers.values():
            stack.callback(server.answering.set)
        simulator.call_back(relay.url + "/SOAP/Receive.asmx")
        return relay

    return start


@pytest.fixture
def relay(start):
    return start()
