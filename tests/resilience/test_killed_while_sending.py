import itertools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.support.relay import PATIENCE, to_each, wait_until

pytestmark = pytest.mark.slow

TEXTS = [f"Melding {number}" for number in range(2000)]


def submit_all(cluster, count):
    """As a careful partner does: to any node, and again under the same key until it is answered."""
    references, turns = {}, itertools.count()
    for first in range(0, count, 10):
        texts, give_up = TEXTS[first : first + 10], time.monotonic() + PATIENCE
        while texts[0] not in references:
            try:
                answers = cluster.node(next(turns)).submit(*to_each(texts, first), key=texts[0])
                references.update(zip(texts, answers, strict=True))
            except requests.RequestException:
                assert time.monotonic() < give_up
                time.sleep(0.05)
    return references


def test_under_repeated_kills_each_message_is_sent_once_or_is_unknown(
    cluster, simulator, turnstile, partner
):
    turnstile.stops = {105, 605, 1105, 1605}
    victims = [[cluster.node(0)], [cluster.node(1)], cluster.nodes, [cluster.node(0)]]
    cluster.start()
    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit_all, cluster, len(TEXTS))
        for nodes in victims:
            turnstile.wait()
            cluster.kill(*nodes)
            turnstile.let_go()
            cluster.start()
        references = submitting.result()
    check_once_or_unknown(cluster, simulator, partner, references, kills=sum(map(len, victims)))


def test_the_same_holds_when_single_processes_are_killed(cluster, simulator, turnstile, partner):
    turnstile.stops = {25, 105, 205, 305}
    del cluster.nodes[1:]
    cluster.start()
    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit_all, cluster, 400)
        for role in ("listener", "dispatcher", "forwarder", "dispatcher"):
            turnstile.wait()
            cluster.node(0).kill_child(role)
            turnstile.let_go()
        references = submitting.result()
    check_once_or_unknown(cluster, simulator, partner, references, kills=2)


def check_once_or_unknown(cluster, simulator, partner, references, kills):
    cluster.drain()
    sent, statuses = Counter(each.text for each in simulator.accepted), cluster.statuses()
    unknown = {text for text, status in statuses.items() if status == "unknown"}
    assert statuses.keys() == references.keys()
    assert max(sent.values()) == 1
    assert {(statuses[text], sent[text]) for text in statuses.keys() - unknown} == {("accepted", 1)}
    assert 0 < len(unknown) <= cluster.WORKERS * cluster.BATCH * kills
    owed = {references[text] for text in unknown}
    wait_until(lambda: owed <= {e["REF"] for e in partner.taken() if e["STATE"] == "UNKNOWN"})
