"""A store and a backup that the release 7cf01f4 writes here and now open whole, and drain."""

import pytest
import requests

from tests.released.conftest import LAST
from tests.released.record import later
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import ANNA, BO, PASSWORD, PATIENCE, closed_now, wait_until

pytestmark = pytest.mark.slow

URGENT = {"Pswsoap-Priority": "urgent"}


@pytest.fixture
def configure(simulator, store_url, partner):
    def write(store=store_url, **partners):
        own = {"password": PASSWORD, "deliver": partner.deliver(), "repeat_minutes": 30}
        partners = {name: own | more for name, more in partners.items()}
        commands.configure(simulator, store, server={"processes": 1}, partners=partners)

    return write


def write_with_the_release(release, configure, simulator):
    """Return the outbox as the release lists it, by text."""

    def listed():
        return {row["text"]: row for row in commands.rows("outbox", env=release)}

    simulator.report(BO, None)
    configure(erp={"hours": closed_now()}, old={})
    with InstalledRelay().start(env=release) as node:
        node.send("awaited", user="old", RCV=BO)
        node.submit("1/2", "2/2", key="order")
        node.send("notice", TTL=15)
        node.send("next week", DELIVERYTIME=later(days=6))
        withdrawn = node.send("withdrawn")
        requests.delete(
            f"{node.url}/messages/{withdrawn}", auth=("erp", PASSWORD), timeout=PATIENCE
        )
        node.post("/", {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "code"}, headers=URGENT)
        wait_until(lambda: "earlier message" in (listed()["code"]["detail"] or ""))
        assert node.running.stop() == 0
    configure(erp={"hours": closed_now()}, new={})
    with InstalledRelay().start(env=release) as node:
        report = {"RCV": BO, "REF": listed()["awaited"]["gateway_reference"], "STATE": "DELIVRD"}
        assert node.post("/callbacks/form", report).ok
        assert node.running.stop() == 0
    commands.rows("store", "backup", "backup.db", env=release)
    return listed()


@pytest.mark.parametrize("source", ["store", "backup"])
def test_it_opens_whole_and_drains(releases, configure, simulator, partner, source):
    written = write_with_the_release(releases(LAST), configure, simulator)
    where = {"store": "sqlite:///new.db"} if source == "backup" else {}
    configure(erp={"hours": closed_now()}, new={}, **where)
    checked = commands.run_forked("check")
    assert checked.returncode == 0
    if source == "backup":
        commands.rows("store", "restore", "backup.db")
        commands.rows("resume")
    else:
        assert "the store has format 0011" in checked.stderr  # as the upgrade page says
    opened = {row["text"]: row for row in commands.look("outbox")}
    unblocked = {"detail": None, "send_at": opened["code"]["send_at"]}
    assert {row.pop("client_reference") for row in opened.values()} == {None}
    assert {row.pop("account") for row in opened.values()} == {"gateway"}
    assert opened == written | {"code": written["code"] | unblocked}

    def sent(count):
        wait_until(lambda: len(simulator.accepted) >= count)
        return [each.text for each in simulator.accepted]

    with InstalledRelay().start() as node:
        assert sent(2) == ["awaited", "code"]
        keyed = [written[text]["reference"] for text in ("1/2", "2/2")]
        assert node.submit("1/2", "2/2", key="order") == keyed
        assert node.send("notice", TTL=15) == written["notice"]["reference"]
        assert node.send("withdrawn") != written["withdrawn"]["reference"]
        commands.rows("partners", "move", "old", "new")
        awaited = written["awaited"]["reference"]
        wait_until(lambda: awaited in [each["REF"] for each in partner.taken()])
        assert node.running.stop() == 0
    configure(erp={}, new={}, **where)
    with InstalledRelay().start():
        assert [each for each in sent(6)[2:] if each != "notice"] == ["1/2", "2/2", "withdrawn"]
