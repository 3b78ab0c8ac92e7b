"""Two features at once, through the installed commands and a running `pswsoap serve`."""

import signal
from contextlib import closing
from pathlib import Path

import pytest

from tests.resilience.test_rules import closed_now
from tests.support import commands
from tests.support.relay import ANNA, PASSWORD, Caller, Partner, to_each, wait_until

pytestmark = pytest.mark.slow


class Installed(Caller):
    def __init__(self, simulator, store_url):
        self._simulator, self._store_url = simulator, store_url
        self.service, self.receiver = None, Partner()

    def configure(self, dispatch=(), **partners):
        """Start the service with these partners, or reload it."""
        own = {"password": PASSWORD, "deliver": self.receiver.deliver()}
        commands.write_config(
            gateway=commands.gateway_section(self._simulator),
            server={"listen": "127.0.0.1:0", "processes": 1},
            store={"url": self._store_url},
            dispatch=dict(dispatch),
            partners={name: own | more for name, more in partners.items()},
        )
        if self.service:
            before = len(self.service.logged("Reloaded"))
            self.service.process.send_signal(signal.SIGHUP)
            wait_until(lambda: len(self.service.logged("Reloaded")) > before)
        else:
            self.start()

    def start(self):
        self.service = commands.serve()
        self.url = self.service.url
        self._simulator.call_back(self.url + "/SOAP/Receive.asmx")

    def sent(self, count=0):
        wait_until(lambda: len(self._simulator.accepted) >= count)
        return [each.text for each in self._simulator.accepted]

    def code(self, user="erp"):
        form = {"USER": user, "PW": PASSWORD, "RCV": ANNA, "TXT": "code"}
        assert self.post("/", form, headers={"Pswsoap-Priority": "urgent"}).ok

    def close(self):
        self.service.kill()
        self.receiver.close()


@pytest.fixture
def relay(simulator, store_url):
    with closing(Installed(simulator, store_url)) as installed:
        yield installed


def send_list(*numbers):
    Path("list.csv").write_text("\n".join(["number", *numbers]))
    return commands.run("bulk", "list.csv", "--text", "list", "--yes", "--partner", "bulk")


def test_a_code_passes_a_short_lived_notice_that_waits_for_the_hours(relay):
    relay.configure(erp={"hours": closed_now()})
    relay.send("notice", TTL=15)
    relay.code()
    assert relay.sent(1) == ["code"]


def test_a_renamed_partners_queue_waits_for_the_move_and_takes_its_pause_along(relay):
    relay.configure(erp={"hours": closed_now()})
    first, *_ = relay.submit(*to_each(range(30)))
    relay.configure(sap={})
    assert send_list("4790000009").returncode == 0
    assert relay.sent() == ["list"]
    assert "erp is not in the settings" in commands.run("outbox", "show", first).stdout

    commands.rows("pause", "--partner", "erp")
    assert "the pause has moved too" in commands.run("partners", "move", "erp", "sap").stderr
    assert [row["partner"] for row in commands.rows("pause", "--show")] == ["sap"]
    assert send_list("4790000008").returncode == 0
    assert relay.sent() == ["list"] * 2
    commands.rows("resume", "--partner", "sap")
    assert len(relay.sent(32)) == 32


def test_a_resend_stays_within_the_cap_and_says_what_it_left(relay):
    relay.configure(erp={"daily_parts": 2})
    Path("list.csv").write_text("\n".join(["number", *(f"479000001{n}" for n in range(6))]))
    commands.run("bulk", "list.csv", "--text", "list", "--yes", "--partner", "erp")
    done = commands.run("outbox", "resend", "--partner", "erp", "--yes")
    assert (done.returncode, "refused by daily_parts: 4" in done.stderr) == (1, True)
    relay.configure(erp={"daily_parts": 3})
    assert len(commands.rows("outbox", "resend", "--partner", "erp", "--yes", status=1)) == 1
    assert len(relay.sent(3)) == 3
    assert 'pswsoap_daily_used_ratio{partner="erp",rule="daily_parts"} 1.0' in (
        relay.get("/metrics").text
    )
