"""The alert rules, the dashboard and the page of metrics name only what the service really has."""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.deploy.shipped import ALERTS, DOCS, SHIPPED, call

DASHBOARD = json.loads((SHIPPED / "dashboard.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]


def as_grafana_sends(query):
    for variable, value in {"$job": "pswsoap", "$partner": ".*", "$__rate_interval": "1m"}.items():
        query = query.replace(variable, value)
    return query


def test_promtool_accepts_the_rules():
    said = call("promtool", "check", "rules", "--lint-fatal", SHIPPED / "alerts.yml")
    assert f"SUCCESS: {len(ALERTS)} rules found" in said


def test_promtool_accepts_the_scrape_job():
    (job,) = re.findall(r"```yaml\n(.*?)```", (DOCS / "operate/monitoring.md").read_text(), re.S)
    Path("prometheus.yml").write_text(job)
    Path("alerts.yml").symlink_to(SHIPPED / "alerts.yml")
    assert "1 rule files found" in call("promtool", "check", "config", "prometheus.yml")


def test_promtool_accepts_the_metrics(start):
    assert call("promtool", "check", "metrics", input=start().get("/metrics").text) == ""


def test_promtool_accepts_the_dashboards_queries():
    rules = [
        {"record": f"target_{number}", "expr": as_grafana_sends(target["expr"])}
        for number, target in enumerate(TARGETS)
    ]
    Path("panels.yml").write_text(yaml.dump({"groups": [{"name": "panels", "rules": rules}]}))
    assert f"SUCCESS: {len(rules)} rules" in call("promtool", "check", "rules", "panels.yml")


def test_the_rules_read_real_series(scraped):
    for name, rule in ALERTS.items():
        quoted = re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])
        assert set(quoted) <= scraped.labels_of(rule["expr"]), name


def test_the_dashboard_reads_real_series(scraped):
    for target in TARGETS:
        in_legend = re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))
        assert set(in_legend) == scraped.labels_of(as_grafana_sends(target["expr"])), target
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            query, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            assert label in scraped.labels_of(as_grafana_sends(query))


def test_a_query_with_a_wrong_name_is_caught(scraped):
    for query in (
        "rate(pswsoap_pushes[5m])",
        'pswsoap_pushes_total{result!="failed"}',
        'pswsoap_pushes_total{outcome=~"failed|lost"}',
        "sum by (route) (pswsoap_pushes_total)",
        "pswsoap_queue_depth unless on (flow) pswsoap_paused",
        "pswsoap_queue_depth unless pswsoap_paused",
    ):
        with pytest.raises(AssertionError, match=r"there is no|never match"):
            scraped.labels_of(query)


def test_the_page_lists_every_metric_with_its_labels(scraped):
    page = (DOCS / "operate/monitoring.md").read_text()
    rows = re.findall(r"^\| `(pswsoap_\w+)` \|(.*?)\|", page, re.M)
    listed = {name: set(re.findall(r"\w+", labels)) for name, labels in rows}
    assert listed == {
        re.sub(r"_(bucket|count|sum)$", "", each["__name__"]): each.keys() - {"__name__", "le"}
        for each in scraped.own
    }

    fixed = ("outcome", "verdict", "kind", "interface", "transport", "queue", "flow", "resource")
    fixed += ("priority",)
    values = {each[label] for each in scraped.own for label in fixed if label in each}
    assert [value for value in values if f"`{value}`" not in page] == []
