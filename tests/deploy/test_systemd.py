import shlex
from configparser import ConfigParser
from pathlib import Path

import pytest

from tests.deploy.shipped import adapted, call
from tests.support.commands import PSWSOAP, write_config
from tests.support.harness import InstalledRelay
from tests.support.relay import PASSWORD


def verify(replacements):
    """It needs no running systemd, but the programs that the unit names must exist."""
    unit = Path("pswsoap.service").absolute()
    unit.write_text(adapted(unit.name, {"/opt/pswsoap/bin/pswsoap": PSWSOAP, **replacements}))
    return call("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", unit)


def test_systemd_finds_nothing_wrong_with_the_unit():
    assert verify({}) == ""


def test_it_would_find_a_mistake():
    with pytest.raises(AssertionError, match="gently"):
        verify({"KillMode=mixed": "KillMode=gently"})


@pytest.mark.parametrize("processes", [1, 3])
def test_its_commands_start_and_reload_and_the_metrics_follow(processes):
    def configure(partner):
        server = {"listen": "127.0.0.1:0", "processes": processes}
        write_config("unit.toml", server=server, partners={partner: {"password": PASSWORD}})

    def reload(until):
        call(
            *shlex.split(
                unit["Service"]["ExecReload"].replace("$MAINPID", str(running.process.pid))
            )
        )
        running.wait_for(until)
        return node.get("/metrics").text

    unit = ConfigParser()
    unit.read_string(adapted("pswsoap.service", {"/etc/pswsoap/pswsoap.toml": "unit.toml"}))
    _, command, *options = shlex.split(unit["Service"]["ExecStart"])
    assert command == "serve"
    configure("erp")
    with InstalledRelay().start(*options) as node:
        running = node.running
        Path("unit.toml").write_text("[broken")
        assert "pswsoap_reload_failed 1" in reload(until="The settings were not reloaded")
        configure("crm")
        metrics = reload(until="Reloaded the settings")
        assert "pswsoap_reload_failed 0" in metrics
        assert 'submitted_total{interface="soap",outcome="rejected",partner="crm"} 0' in metrics
        assert running.stop() == 0
