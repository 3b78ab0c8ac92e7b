"""The installed command, as real processes."""

import os
import pty
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from pswsoap.testing import Simulator
from tests.bulk.lists import people, workbook, write_list
from tests.support.commands import (
    PSWSOAP,
    Running,
    gateway_section,
    rows,
    run,
    serve,
    write_config,
)

pytestmark = pytest.mark.slow

SEND = ("bulk", "list.csv", "--text", "Hei {navn}")


def texted(simulator):
    return sorted(each.message.to for each in simulator.accepted)


class Gate:
    """Holds the simulator at one message, so that a signal finds an attempt in flight."""

    def __init__(self, number):
        self.number, self.reached, self.open = number, threading.Event(), threading.Event()

    def __call__(self, accepted):
        if accepted.message.to == self.number:
            self.reached.set()
            self.open.wait(90)


def test_a_long_excel_list_interrupted_once_reaches_everyone_once():
    numbers = people(10_000)
    lines = [[int(number), f"Bjørn {n}"] for n, number in enumerate(numbers)]
    Path("list.xlsx").write_bytes(workbook(["Medlemmer"], ["Mobil", "Navn"], *lines))
    command = ("bulk", "list.xlsx", "--text", "Hei {navn}", "--yes")
    with Simulator(on_accept=(gate := Gate(numbers[3000]))) as simulator:
        write_config(gateway=gateway_section(simulator))
        with Running(*command) as first:
            assert gate.reached.wait(90), first.output
            first.process.send_signal(signal.SIGINT)
            gate.open.set()
            assert first.process.wait(90) == 1, first.output
        assert 3000 < len(simulator.accepted) < 10_000
        assert {row["status"] for row in rows(*command)} == {"accepted"}
        got = sorted((each.message.to, each.text) for each in simulator.accepted)
    assert got == [(str(number), f"Hei {name}") for number, name in lines]


def test_after_a_kill_what_was_in_flight_is_unknown_and_not_sent_again():
    write_list(people(6))
    with Simulator(on_accept=(gate := Gate("4790000003"))) as simulator:
        gateway = gateway_section(simulator, "xml", batch_size=2)
        write_config(gateway=gateway, dispatch={"workers": 1, "lease_seconds": 1})
        with Running(*SEND, "--yes") as first:
            assert gate.reached.wait(90), first.output
        gate.open.set()
        statuses = [row["status"] for row in rows(*SEND, "--yes", status=3)]
        assert statuses == ["accepted"] * 2 + ["unknown"] * 2 + ["accepted"] * 2
        assert texted(simulator) == people(6)


def test_two_runs_at_once_send_nothing_twice(store_url):
    write_list(people(100))
    with Simulator(on_accept=(gate := Gate("4790000001"))) as simulator:
        gateway = gateway_section(simulator, "xml", batch_size=2, timeout=120)
        write_config(gateway=gateway, store={"url": store_url})
        with Running(*SEND, "--yes") as one, Running(*SEND, "--yes") as other:
            for each in (one, other):
                each.wait_for("100 messages")
            gate.open.set()
            assert 0 in (one.process.wait(90), other.process.wait(90)), one.output
        assert all("100 accepted." in each.output for each in (one, other))
        assert texted(simulator) == people(100)


def test_a_simulating_service_sends_a_list_with_no_account():
    write_list(people(3))
    write_config(server={"listen": "127.0.0.1:0"})
    with serve("--simulate"):
        assert {row["status"] for row in rows(*SEND, "--yes")} <= {"accepted", "delivered"}


def test_a_dry_run_needs_no_settings_no_store_and_no_utf8_locale():
    Path("list.csv").write_text("mobil;beløp\n900 00 001;5 €\n90;1\n", "utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    options = ("--text", "Få {beløp}", "--region", "no", "--dry-run", "--json")
    done = run("bulk", "list.csv", *options, env=os.environ | locale)
    good, bad = done.stdout.splitlines()
    assert good == (
        r'{"row": 2, "receiver": "4790000001", "text": "F\u00e5 5 \u20ac", "parts": 1, '
        r'"error": null, "unicode": "\u20ac", "repeats": null}'
    )
    assert bad.startswith('{"row": 3, "receiver": null')
    assert done.returncode == 1
    assert [path.name for path in Path().iterdir()] == ["list.csv"]


def test_without_a_terminal_nothing_is_sent_unasked(simulator):
    write_list(people(1))
    write_config(gateway=gateway_section(simulator))
    done = run(*SEND, input="y\n")
    assert (done.returncode, simulator.accepted) == (2, [])
    assert "give --yes" in done.stderr


def on_terminal(answer):
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command = [PSWSOAP, *SEND, "--as-written", "letters", "--as-written", "invisibles"]
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **streams) as child:
        os.close(theirs)
        os.write(ours, answer)
        seen = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(ours, 4096):
                seen += chunk
    os.close(ours)
    return child.returncode, seen.decode()


def test_a_terminal_is_asked_first_and_shows_text_as_text(simulator):
    Path("list.csv").write_text("mobil;navn\n4790000001;[/b]\x9b2J\u202e\n", "utf-8")
    write_config(gateway=gateway_section(simulator))
    status, seen = on_terminal(b"n\n")
    assert (status, simulator.accepted) == (1, [])
    assert "Send 1 message in 1 segment?" in seen
    status, seen = on_terminal(b"y\n")
    assert (status, texted(simulator)) == (0, people(1))
    assert "1/1" in seen
    assert r"Hei [/b]\x9b2J\u202e" in seen
    assert not {"\x9b", "\u202e"} & set(seen)
