import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.commands import gateway_section, serve, write_config
from tests.support.relay import PASSWORD, Caller, to_each, wait_until

pytestmark = pytest.mark.slow


def hang_up(service, words):
    before = len(service.logged(words))
    service.process.send_signal(signal.SIGHUP)
    wait_until(lambda: len(service.logged(words)) > before)
    return service.logged(words)[-1]["message"]


@pytest.mark.parametrize("processes", [1, 4])
def test_reloads_under_load_lose_nothing_and_a_bad_file_changes_nothing(simulator, processes):
    def configure(*partners, **gateway):
        write_config(
            gateway=gateway_section(simulator) | gateway,
            server={"listen": "127.0.0.1:0", "processes": processes},
            partners={name: {"password": PASSWORD} for name in ("erp", *partners)},
        )

    def load():
        while not done.is_set():
            sent.append(str(len(sent)))
            assert len(caller.submit(*to_each(sent[-1:], len(sent)))) == 1

    def logs_on(user):
        answers = {caller.get("/messages/x", auth=(user, PASSWORD)).status_code for _ in range(4)}
        return answers == {404}

    configure()
    caller, sent, done = Caller(), [], threading.Event()
    with serve() as service, ThreadPoolExecutor(1) as pool:
        caller.url = service.url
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
        wait_until(lambda: "pswsoap_sending 0.0" in caller.get("/metrics").text)
        wait_until(lambda: len(simulator.accepted) >= len(sent))
        assert sorted(each.text for each in simulator.accepted) == sorted(sent)
        assert "pswsoap_unknown 0.0" in caller.get("/metrics").text
        for child in service.family()[3:]:
            os.kill(child.pid, signal.SIGKILL)
            wait_until(lambda child=child: not child.is_running())
        assert logs_on("three")
        assert not logs_on("four")
        assert service.stop() == 0
