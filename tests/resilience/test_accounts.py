"""A PSWinCom and a MyLINK account, each taken away in turn from the installed service."""

import sys
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import attrgetter

import pytest

from pswsoap.testing import Simulator
from tests.support.harness import Cluster, texts
from tests.support.relay import PASSWORD, PATIENCE, to_each, wait_until

pytestmark = pytest.mark.slow

SECRET = "callback-secret-0123456789"
ACCOUNTS = {"erp": ["gateway", "link"], "crm": ["link", "gateway"]}


@contextmanager
def under_load(node):
    """Give the texts that have been acknowledged. Each person's sort in the order submitted."""
    submitted, done = [], threading.Event()

    def submit():
        while not done.wait(0.2):
            for partner in ACCOUNTS:
                first = len(submitted)
                new = [f"Melding {number:05}" for number in range(first, first + 6)]
                node.submit(*to_each(new[:3], first), *to_each(new[3:], first), user=partner)
                submitted.extend(new)

    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit)
        try:
            yield submitted
        finally:
            done.set()
        submitting.result()


def wait_for_traffic(provider, partner, node):
    before = set(texts(provider))

    def theirs():
        return {each.message.text for each in node.outbox(partner=partner)}

    wait_until(lambda: (new := set(texts(provider)) - before) and new & theirs())


def test_with_each_provider_away_in_turn_nothing_is_lost_or_doubled(
    stack, sqlite_url, turnstile, partner
):
    gateway = stack.enter_context(Simulator())
    link = stack.enter_context(Simulator("app", "secret", on_accept=turnstile))
    cluster = stack.enter_context(Cluster(sqlite_url, gateway, partner))
    stack.callback(turnstile.open)
    cluster.sections["accounts"] = {
        "link": link.mylink_account(sender="Acme", callback_secret=SECRET, timeout=2 * PATIENCE)
    }
    cluster.sections["partners"] = {
        name: {"password": PASSWORD, "accounts": accounts, "urgent_ttl": 30}
        for name, accounts in ACCOUNTS.items()
    }
    cluster.start()
    node, codes = cluster.node(0), []
    link.call_back(f"{node.url}/accounts/link/events/{SECRET}", "mylink")

    with under_load(node) as submitted:
        for name, first, second in (("erp", gateway, link), ("crm", link, gateway)):
            wait_for_traffic(first, name, node)
            first.fail(None, "refuse")
            codes.append(f"Kode til {name}")
            node.send(codes[-1], user=name, TTL=30)
            wait_until(lambda second=second: codes[-1] in texts(second))
            wait_for_traffic(second, name, node)
            if second is link:
                turnstile.stops = range(sys.maxsize)
                turnstile.wait()
                node.kill_child("dispatcher")
                turnstile.open()
            first.heal()
            wait_for_traffic(first, name, node)
    cluster.drain()

    # A report names our reference, so nothing that MyLINK took stays in doubt.
    wait_until(lambda: set(map(cluster.statuses().get, texts(link))) == {"delivered"})
    sent, stored = Counter(texts(gateway) + texts(link)), node.outbox()
    assert sorted(each.message.text for each in stored) == sorted(submitted + codes)
    assert max(sent.values()) == 1
    taken = {"gateway": set(texts(gateway)), "link": set(texts(link))}
    for each in stored:
        is_taken = each.message.text in taken[each.account]
        assert each.status in ("accepted", "delivered", "unknown")
        assert is_taken or (each.status, sent[each.message.text]) == ("unknown", 0)
    handsets = defaultdict(list)
    for each in sorted(gateway.accepted + link.accepted, key=attrgetter("at")):
        handsets[each.to] += [each.text] * (each.text not in codes)
    assert [each for each in handsets.values() if each != sorted(each)] == []
