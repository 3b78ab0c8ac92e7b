"""A partner is renamed while its events wait."""

import contextlib

import pytest

from tests.support import commands
from tests.support.relay import PASSWORD, Caller, Partner, wait_until

pytestmark = pytest.mark.slow


def test_a_renamed_partner_gets_its_events_and_keeps_its_opt_outs(store_url, simulator):
    def serve_as(name):
        keys = {"password": PASSWORD, "receives": ["26112"], "opt_out": True}
        commands.write_config(
            gateway=commands.gateway_section(simulator),
            server={"listen": "127.0.0.1:0"},
            store={"url": store_url},
            dispatch={"lease_seconds": 1, "longest_backoff": 0.2},
            partners={name: {**keys, "deliver": partner.deliver()}},
        )
        service = commands.serve()
        caller.url = service.url
        return service

    caller = Caller()
    with contextlib.closing(Partner()) as partner:
        with partner.stopped(), serve_as("erp"):
            assert caller.text("STOP") == 200
        with serve_as("sap") as service:
            service.wait_for("pswsoap partners move erp NEW")
            assert "pswsoap partners move erp NEW" in commands.run_forked("check").stderr
            assert "pswsoap partners move erp NEW" in commands.run_forked("partners").stdout
            (moved,) = commands.rows("partners", "move", "erp", "sap")
            assert (moved["events"], moved["opt_outs"]) == (1, 1)
            assert partner.taken(1)[0]["TXT"] == "STOP"
            caller.send(user="sap")
            wait_until(lambda: commands.rows("outbox", "--status", "suppressed"))
            assert commands.rows("partners") == simulator.accepted == []
