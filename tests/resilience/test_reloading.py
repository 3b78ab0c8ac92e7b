import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import PASSWORD, to_each, wait_until

pytestmark = pytest.mark.slow


def hang_up(service, words):
    service.reload(words)
    return service.logged(words)[-1]["message"]


@pytest.mark.parametrize("processes", [1, 4])
def test_reloads_under_load_lose_nothing_and_a_bad_file_changes_nothing(simulator, processes):
    def configure(*partners, **gateway):
        partners = {name: {"password": PASSWORD} for name in ("erp", *partners)}
        commands.configure(
            simulator, gateway=gateway, server={"processes": processes}, partners=partners
        )

    def load():
        while not done.is_set():
            sent.append(str(len(sent)))
            assert len(node.submit(*to_each(sent[-1:], len(sent)))) == 1

    def logs_on(user):
        answers = {node.get("/messages/x", auth=(user, PASSWORD)).status_code for _ in range(4)}
        return answers == {404}

    configure()
    sent, done = [], threading.Event()
    with InstalledRelay().start() as node, ThreadPoolExecutor(1) as pool:
        service = node.running
        loading = pool.submit(load)
        try:
            for name in ("one", "two", "three"):
                configure(name)
                hang_up(service, "Reloaded the settings")
                assert logs_on(name)
            configure("four", username="")  # which only the dispatcher finds fault with
            assert "gateway.username" in hang_up(service, "The settings were not")
            Path("pswsoap.toml").write_text("[broken")
            assert "not valid TOML" in hang_up(service, "The settings were not")
        finally:
            done.set()
        loading.result()
        wait_until(lambda: "pswsoap_sending 0.0" in node.get("/metrics").text)
        wait_until(lambda: len(simulator.accepted) >= len(sent))
        assert sorted(each.text for each in simulator.accepted) == sorted(sent)
        assert "pswsoap_unknown 0.0" in node.get("/metrics").text
        for child in service.family()[3:]:
            os.kill(child.pid, signal.SIGKILL)
            wait_until(lambda child=child: not child.is_running())
        assert logs_on("three")
        assert not logs_on("four")
        assert service.stop() == 0
