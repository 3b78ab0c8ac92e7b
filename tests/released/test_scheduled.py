"""A release gave a scheduled message its reply number, and counted it, when it was submitted."""

import time

import pytest

from pswsoap.store.database import Database
from tests.released.conftest import FIRST, LAST
from tests.released.record import later
from tests.store.outbox.test_scheduled import NUMBERS, ask, send_all, tie_of_reply
from tests.store.rig import Store
from tests.support import commands
from tests.support.harness import InstalledRelay
from tests.support.relay import PASSWORD

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("commit", [FIRST, LAST])
def test_it_keeps_that_number_and_is_answered_only_once_it_is_sent(
    releases, simulator, store_url, commit
):
    commands.configure(simulator, store_url, partners={"erp": {"password": PASSWORD, **NUMBERS}})
    with InstalledRelay().start(env=releases(commit)) as node:
        reference = node.send(SND="AUTO", DELIVERYTIME=later(days=5)[:8] + "1200")
        assert node.running.stop() == 0
    with Database(store_url) as database:
        store = Store(database)
        store.now = time.time()
        store.configure(erp=NUMBERS)
        assert tie_of_reply(store) is None
        ask(store, sender="AUTO")
        assert send_all(store) == ["2611202"]
        store.now += 7 * 86_400
        store.configure(erp=NUMBERS | {"daily_parts": 0})
        assert (send_all(store), tie_of_reply(store)) == (["2611201"], reference)
