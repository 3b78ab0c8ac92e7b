import gc
import ipaddress
import os
import socket
import ssl
import sys
from contextlib import ExitStack, closing
from itertools import groupby, islice
from types import SimpleNamespace

import pytest
import trustme
from hypothesis import HealthCheck, settings

from tests.support import fork_server, stores
from tests.support.commands import gateway_section
from tests.support.harness import Relay
from tests.support.postgres import Postgres
from tests.support.relay import PASSWORD, PATIENCE, Partner
from tests.support.stubs import Refusing, Stub

_ONE_IN = 7  # odd, so that a sample has both kinds of store

# Without cached bytecode, each command that a test starts would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # at the default, the garbage collector takes a good part of the run
stores.share_compiled_sql()

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--full", action="store_true", help="also run the slow tests, and those on PostgreSQL"
    )


@pytest.hookimpl(tryfirst=True)  # so that -m sees the marks
def pytest_collection_modifyitems(config, items):
    for _, theirs in groupby(items, lambda item: item.path):
        for item in islice(theirs, 0, None, _ONE_IN):
            if not item.get_closest_marker("timeout"):  # such a test is too long for a sample
                item.add_marker("sample")
    for item in filter(_is_on_postgresql, items):
        item.add_marker("slow")
    if not config.getoption("full"):
        config.hook.pytest_deselected(items=[e for e in items if e.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_collection_finish():
    gc.freeze()  # the modules and tests live to the end, so no later collection need walk them


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("full"):
        terminalreporter.line("Left out: the slow tests, and those on PostgreSQL. Add --full.")


def _is_on_postgresql(item):
    values = item.callspec.params if hasattr(item, "callspec") else {}
    return "postgres" in item.fixturenames or values.get("store_url") == "postgresql"


def _is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@pytest.fixture(autouse=True)
def _stay_on_loopback(monkeypatch):
    """Stop any look-up of another host before it is made, and fail the test that tried."""
    orphans = []
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host is not None and not _is_loopback(host):
            orphans.append(host)
            raise OSError(f"tests must stay on loopback, not {host}")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    yield
    assert not orphans, f"the test tried to reach {orphans}"


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("PSWSOAP_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def _fork_server():
    with fork_server.serving(os.environ):
        yield


@pytest.fixture
def simulator(pswsoap_simulator):
    return pswsoap_simulator


@pytest.fixture(scope="session")
def postgres():
    server = Postgres(durable=False)
    yield server
    server.close()


@pytest.fixture
def postgres_url(postgres):
    url = postgres.new_database()
    yield url
    postgres.drop(url)


@pytest.fixture
def from_template():
    """Tests of beginning or upgrading a store override this, and get a blank `store_url`."""
    return True


@pytest.fixture(params=["sqlite", "postgresql"])
def store_url(request, tmp_path, from_template):
    """An empty store of each kind."""
    file = tmp_path / "store.db"
    if request.param == "sqlite":
        yield stores.new_sqlite(file) if from_template else f"sqlite:///{file}"
    elif from_template:
        with stores.new_postgresql(request.getfixturevalue("postgres")) as url:
            yield url
    else:
        yield request.getfixturevalue("postgres_url")


@pytest.fixture
def sqlite_url(tmp_path):
    return stores.new_sqlite(tmp_path / "store.db")


@pytest.fixture
def stack(request):
    """It is closed before the test's simulator and store, so that a service on it stops first."""
    for name in ("simulator", "postgres_url", "store_url"):
        if name in request.fixturenames:
            request.getfixturevalue(name)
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
        relay = stack.enter_context(Relay({**sections, "partners": partners}))
        for server in servers.values():
            stack.callback(server.answering.set)
        simulator.call_back(relay.url + "/SOAP/Receive.asmx")
        return relay

    return start


@pytest.fixture
def relay(start):
    return start()


@pytest.fixture
def closed_later():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def partner(closed_later):
    return closed_later(Partner())


@pytest.fixture
def stub(closed_later):
    return lambda *arguments, **options: closed_later(Stub(*arguments, **options))


@pytest.fixture
def refusing(closed_later):
    return lambda transport: closed_later(Refusing(transport))


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    """A private CA: `bundle` is its file, and `server(name)` a context for a server it signed."""
    ca = trustme.CA()
    bundle = tmp_path_factory.mktemp("tls") / "ca.pem"
    ca.cert_pem.write_to_path(bundle)

    def server(name="127.0.0.1"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        ca.issue_cert(name).configure_cert(context)
        return context

    return SimpleNamespace(bundle=bundle, server=server)
