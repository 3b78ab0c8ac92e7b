"""Every rule, through the installed service: one node on SQLite, and two on PostgreSQL."""

from pathlib import Path

import pytest

from tests.store.rig import at_once
from tests.support import commands
from tests.support.relay import ANNA, PASSWORD, closed_now, to_each, wait_until

pytestmark = pytest.mark.slow


def taken(answers):
    return sum(not each.startswith("FAIL") for each in answers)


def test_each_rule_refuses_holds_or_hides(cluster, simulator, store_url):
    def sent():
        return {each.text: each.message for each in simulator.accepted}

    def race(user, messages):
        calls = [lambda n=n: cluster.node(n).submit(*messages(n), user=user) for n in range(6)]
        return sum(map(taken, at_once(*calls)))

    partners = {
        "capped": {"daily_parts": 25},
        "charging": {"max_tariff": 100, "daily_tariff": 700},
        "chatty": {"per_receiver": {"messages": 7, "minutes": 60}},
        "night": {"hours": closed_now(), "urgent_ttl": 5},
        "otp": {"hours": closed_now(), "urgent": True, "ttl": 10, "secret_text": True},
    }
    cluster.sections["rules"] = {"countries": ["NO"], "mobile_only": True}
    cluster.sections["partners"] |= {k: {"password": PASSWORD, **v} for k, v in partners.items()}
    cluster.start()
    node = cluster.node(0)

    abroad, landline, good = node.submit({"RCV": "46700000001"}, {"RCV": "4722000001"}, "good")
    assert ("countries" in abroad, "mobile_only" in landline, taken([good])) == (True, True, 1)
    assert race("capped", lambda n: to_each(range(10), 10 * n)) == 25
    assert race("charging", lambda n: [{"TARIFF": 100, "SND": "26112"}] * 2) == 7
    assert race("chatty", lambda n: ["ping"] * 2) == 7

    held, _ = node.submit("at night", {"TEXT": "by ttl", "TTL": 5}, user="night")
    form = {"USER": "night", "PW": PASSWORD, "RCV": ANNA, "TXT": "by header"}
    assert node.post("/", form, headers={"Pswsoap-Priority": "urgent"}).ok
    (code,) = node.submit("Kode 48x1516", user="otp", key="login-1")
    assert node.submit("Kode 48x1516", user="otp", key="login-1") == [code]
    wait_until(lambda: sent().keys() >= {"by ttl", "by header", "Kode 48x1516"})
    assert sent()["Kode 48x1516"].ttl == 10
    wait_until(lambda: "by quiet hours" in commands.invoke("outbox", "show", held).stdout)
    assert "at night" not in sent()
    assert "48x1516" not in commands.invoke("outbox", "--json").stdout
    metrics = node.get("/metrics").text
    assert 'rules_total{partner="erp",rule="countries",verdict="refused"} 1' in metrics
    assert 'daily_used_ratio{partner="capped",rule="daily_parts"} 1' in metrics
    if store_url.startswith("sqlite"):
        wait_until(lambda: all(b"48x1516" not in f.read_bytes() for f in Path().glob("store.db*")))

    cluster.kill()
    del cluster.sections["partners"]["night"]["hours"]
    cluster.start()
    wait_until(lambda: "at night" in sent())
