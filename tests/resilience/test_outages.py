import json
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
import requests

from tests.store.rig import at_once
from tests.support.relay import PASSWORD, PATIENCE, to_each, wait_until

pytestmark = pytest.mark.slow


@contextmanager
def database_down(url, request):
    """PostgreSQL is stopped. SQLite has no server, so another program keeps it locked."""
    if url.startswith("sqlite"):
        with closing(
            sqlite3.connect(url.removeprefix("sqlite:///"), timeout=PATIENCE)
        ) as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield
    else:
        with request.getfixturevalue("postgres").stopped():
            yield


def test_everything_drains_after_the_gateway_the_partner_and_the_database_were_down(
    cluster, simulator, turnstile, partner, request
):
    def submit(label):
        texts = [f"{label} {number}" for number in range(30)]
        references.update(zip(texts, cluster.node(len(label)).submit(*texts), strict=True))

    def all_delivered():
        simulator.advance(5)  # towards the gateway's next try at reports that were refused
        return set(cluster.statuses().values()) == {"delivered"}

    def all_drains():
        wait_until(all_delivered)
        told = sorted((each["REF"], each["STATE"]) for each in partner.taken(len(references)))
        assert told == sorted((reference, "DELIVRD") for reference in references.values())
        assert sorted(each.text for each in simulator.accepted) == sorted(references)

    references = {}
    cluster.start(lease_seconds=PATIENCE)
    simulator.call_back(cluster.node(0).url + "/SOAP/Receive.asmx")

    simulator.fail(None, "refuse")
    submit("gateway")
    wait_until(lambda: cluster.node(0).message(references["gateway 0"]).attempts > 1)
    simulator.heal()
    all_drains()

    with partner.stopped():
        submit("partners")
        wait_until(lambda: any(e.pushes > 1 for e in cluster.node(0).inbox()[-30:]))
    all_drains()

    turnstile.stops = {61}
    submit("store")
    turnstile.wait()
    with database_down(cluster.store_url, request):
        turnstile.let_go()
        node = cluster.node(1)
        refusals = at_once(lambda: node.session("refused").status_code, lambda: node.text("no"))
        assert refusals == [503, 503]
    all_drains()
    for node in cluster.nodes:
        assert node.running.stop() == 0
        assert all(json.loads(line)["level"] for line in node.running.output.splitlines())
        assert not any(secret in node.running.output for secret in (PASSWORD, *references))


def is_closed(node):
    try:
        node.get("/healthz")
    except requests.ConnectionError:
        return True
    return False


def test_sigterm_finishes_the_attempts_in_flight_and_leaves_the_rest_queued(
    cluster, simulator, turnstile
):
    turnstile.stops = {1}
    cluster.start()
    cluster.node(0).submit(*to_each(range(100)))
    turnstile.wait()
    for node in cluster.nodes:
        node.running.process.send_signal(signal.SIGTERM)
    wait_until(lambda: all(map(is_closed, cluster.nodes)))
    turnstile.let_go()
    assert {node.running.process.wait(PATIENCE) for node in cluster.nodes} == {0}

    statuses, sent = cluster.statuses(), [each.text for each in simulator.accepted]
    assert cluster.BATCH <= len(sent) <= cluster.BATCH * cluster.WORKERS * len(cluster.nodes)
    assert statuses == {text: "accepted" if text in sent else "queued" for text in statuses}
    assert len(statuses) == 100
