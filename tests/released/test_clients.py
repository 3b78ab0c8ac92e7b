"""The `Client` of each release understands today's faults."""

import json
import sys

import pytest

from pswsoap import contracts
from tests.released.conftest import FIRST, LAST
from tests.support import commands
from tests.support.harness import Relay
from tests.support.relay import PASSWORD

# By SOAP alone, so that no other route can explain a fault.
SENDER = """
import json, sys, pswsoap

for url, user, password in json.loads(sys.argv[1]):
    with pswsoap.Client(user, password, routes=[{"transport": "soap", "url": url}]) as client:
        result = client.send_many([pswsoap.Sms("4790000001", "Hei")])[0]
    print(json.dumps([pswsoap.__file__, result.outcome, result.detail]))
"""


@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_a_fault_still_proves_that_nothing_was_taken(releases, commit, simulator):
    with Relay(commands.usual_sections()) as relay:
        url = relay.url + contracts.SMS.url_path
        calls = [
            (url, "erp", "wrong"),
            (simulator.url(), simulator.username, "wrong"),
            (url.replace("SMS", "Status"), "erp", PASSWORD),
        ]
        release = releases(commit)
        done = commands.call(sys.executable, "-c", SENDER, json.dumps(calls), env=release)
        assert relay.outbox() == simulator.accepted == []

    files, outcomes, details = zip(*map(json.loads, done.stdout.splitlines()), strict=True)
    assert files[0].startswith(release["PYTHONPATH"])
    assert outcomes == ("not_sent",) * 3
    assert ["Wrong username or password" in each for each in details] == [True, True, False]
    assert ["fault" in each for each in details] == [False, False, True]  # a logon is known as such
