"""Two features at once, through the installed commands and a running `pswsoap serve`."""

from pathlib import Path

import pytest

from tests.support import commands
from tests.support.harness import InstalledRelay, texts
from tests.support.relay import ANNA, PASSWORD, closed_now, to_each, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def relay(stack):
    return stack.enter_context(InstalledRelay())


@pytest.fixture
def configure(relay, simulator, store_url, partner):
    """Start the service with these partners, or reload it."""

    def apply(**partners):
        own = {"password": PASSWORD, "deliver": partner.deliver()}
        partners = {name: own | more for name, more in partners.items()}
        commands.configure(simulator, store_url, server={"processes": 1}, partners=partners)
        relay.running.reload() if relay.running else relay.start()

    return apply


def sent(simulator, count=0):
    wait_until(lambda: len(simulator.accepted) >= count)
    return texts(simulator)


def send_list(*numbers):
    Path("list.csv").write_text("\n".join(["number", *numbers]))
    return commands.run_forked("bulk", "list.csv", "--text", "list", "--yes", "--partner", "bulk")


def test_a_code_passes_a_short_lived_notice_that_waits_for_the_hours(relay, configure, simulator):
    configure(erp={"hours": closed_now()})
    relay.send("notice", TTL=15)
    form = {"USER": "erp", "PW": PASSWORD, "RCV": ANNA, "TXT": "code"}
    assert relay.post("/", form, headers={"Pswsoap-Priority": "urgent"}).ok
    assert sent(simulator, 1) == ["code"]


def test_a_renamed_partners_queue_waits_for_the_move_and_takes_its_pause_along(
    relay, configure, simulator
):
    configure(erp={"hours": closed_now()})
    first, *_ = relay.submit(*to_each(range(30)))
    configure(sap={})
    assert send_list("4790000009").returncode == 0
    assert sent(simulator) == ["list"]
    assert "erp is not in the settings" in commands.invoke("outbox", "show", first).stdout

    commands.rows("pause", "--partner", "erp")
    assert "the pause has moved too" in commands.run_forked("partners", "move", "erp", "sap").stderr
    assert [row["partner"] for row in commands.look("pause", "--show")] == ["sap"]
    assert send_list("4790000008").returncode == 0
    assert sent(simulator) == ["list"] * 2
    commands.rows("resume", "--partner", "sap")
    assert len(sent(simulator, 32)) == 32


def test_a_resend_stays_within_the_cap_and_says_what_it_left(relay, configure, simulator):
    configure(erp={"daily_parts": 2})
    Path("list.csv").write_text("\n".join(["number", *(f"479000001{n}" for n in range(6))]))
    commands.run_forked("bulk", "list.csv", "--text", "list", "--yes", "--partner", "erp")
    done = commands.run_forked("outbox", "resend", "--partner", "erp", "--yes")
    assert (done.returncode, "refused by daily_parts: 4" in done.stderr) == (1, True)
    configure(erp={"daily_parts": 3})
    assert len(commands.rows("outbox", "resend", "--partner", "erp", "--yes", status=1)) == 1
    assert len(sent(simulator, 3)) == 3
    assert 'pswsoap_daily_used_ratio{partner="erp",rule="daily_parts"} 1.0' in (
        relay.get("/metrics").text
    )
