import os
import signal
from pathlib import Path

import psutil
import pytest

from tests.support import commands
from tests.support.harness import Cluster
from tests.support.relay import PATIENCE, wait_until

pytestmark = pytest.mark.slow

HANG_UP_AT_EACH_LIBRARY = """
import os, signal, sys

def hang_up(event, arguments):
    if event == "import" and arguments[0] in ("typer", "pydantic", "sqlalchemy", "spyne"):
        os.kill(os.getpid(), signal.SIGHUP)

sys.addaudithook(hang_up)
"""


@pytest.fixture
def hang_ups(monkeypatch):
    Path("hook").mkdir()
    Path("hook/sitecustomize.py").write_text(HANG_UP_AT_EACH_LIBRARY)
    monkeypatch.setenv("PYTHONPATH", str(Path("hook").absolute()), prepend=os.pathsep)


@pytest.fixture
def cluster(simulator, partner):
    """On a blank store, whose migrations leave a write-ahead log larger than the node's own log."""
    with Cluster("sqlite:///pswsoap.db", simulator, partner) as cluster:
        yield cluster


@pytest.mark.parametrize("processes", [1, 3])
def test_sighup_during_the_start_does_not_end_the_service(cluster, hang_ups, processes):
    cluster.sections["server"]["processes"] = processes
    cluster.start()
    node = cluster.node(0)
    node.running.wait_for("Reloaded the settings")
    assert node.get("/readyz").status_code == 200
    assert node.running.stop() == 0


def test_sighup_still_ends_another_command(hang_ups):
    assert commands.run("check").returncode == -signal.SIGHUP


@pytest.mark.parametrize(("processes", "result"), [(1, "attempt"), (3, "attempt"), (3, "push")])
def test_a_stop_that_leaves_a_result_unrecorded_fails(
    cluster, turnstile, partner, processes, result
):
    cluster.sections["server"]["processes"] = processes
    cluster.start(lease_seconds=PATIENCE)
    node = cluster.node(0)
    if result == "attempt":
        turnstile.stops = {1}
        node.send()
        turnstile.wait()
    else:
        partner.answering.clear()
        node.text("Ja")
        wait_until(lambda: partner.pushes)
    for process in node.running.family():  # as a full disk: the log fits, and the store does not
        process.rlimit(psutil.RLIMIT_FSIZE, (100_000, 100_000))
    turnstile.open()
    partner.answering.set()
    assert node.running.stop() == 1
    assert "stopped with results that the store would not record" in node.running.output
