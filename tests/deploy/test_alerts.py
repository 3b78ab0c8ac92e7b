"""When each alert fires, and when it must not, as promtool evaluates it.

A series has one value a minute: `0+5x20` begins at 0 and grows by 5, twenty times.
"""

from pathlib import Path

import pytest
import yaml

from tests.deploy.shipped import ALERTS, SHIPPED, call

ON, OFF = "1x99", "0x99"
LATE = "0+60x99"
ONCE = "0x4 1x99"
WAY = {"from": "gateway", "to": "link"}


def series(name, values, instance="a", job="pswsoap", **labels):
    pairs = ",".join(f'{k}="{v}"' for k, v in {"job": job, "instance": instance, **labels}.items())
    return {"series": f"{'' if name == 'up' else 'pswsoap_'}{name}{{{pairs}}}", "values": values}


def paused(partner, flow="sending"):
    return series("paused", ON, partner=partner, flow=flow)


def attempts(outcome, values, **labels):
    return series("attempts_total", values, outcome=outcome, **{"route": "soap", **labels})


def submitted(outcome, values, partner="erp"):
    return series("submitted_total", values, outcome=outcome, partner=partner)


def reports(values, **labels):
    return series("callbacks_total", values, kind="report", outcome="stored", **labels)


def sent(quick, in_all, priority="urgent", **labels):
    return [
        series("send_wait_seconds_bucket", quick, priority=priority, le="10.0", **labels),
        series("send_wait_seconds_bucket", in_all, priority=priority, le="+Inf", **labels),
        series("send_wait_seconds_count", in_all, priority=priority, **labels),
    ]


def on_both_nodes(name, values, **labels):
    return [series(name, values, instance, **labels) for instance in "ab"]


def late(gauge, flow, other_flow):
    waits = [series(gauge, LATE, partner=name) for name in ("erp", "bulk")]
    return {
        "on two nodes": (20, on_both_nodes(gauge, LATE, partner="erp"), [{"partner": "erp"}]),
        "a short burst": (6, [series(gauge, "0x2 900x3 0x9", partner="erp")], []),
        "one partner is paused": (20, [*waits, paused("erp", flow)], [{"partner": "bulk"}]),
        "all are paused": (20, [*waits, paused("erp", flow), paused("*", flow)], []),
        "the other flow": (20, [waits[0], paused("*", other_flow)], [{"partner": "erp"}]),
    }


# For each alert and case: the minute, the series, and the labels of the alerts that then fire.
CASES = {
    "PswsoapDown": {
        "one node": (3, [series("up", OFF), series("up", ON, "b")], [{"instance": "a"}]),
        "a restart": (3, [series("up", "1 1 0 0 1")], []),
        "no such job": (3, [series("up", OFF, job="other")], [{"job": None}]),
    },
    "PswsoapStoreDown": {"down": (2, [series("store_up", OFF)], [{"instance": "a"}])},
    "PswsoapReloadFailed": {
        "left broken": (6, [series("reload_failed", ON)], [{"instance": "a"}]),
        "mended at once": (6, [series("reload_failed", "0 1 1 0x9")], []),
    },
    "PswsoapLogLinesDropped": {
        "the first": (6, [series("log_lines_dropped_total", ONCE)], [{"instance": "a"}]),
        "long ago": (30, [series("log_lines_dropped_total", ONCE)], []),
    },
    "PswsoapOverloaded": {
        "the first": (
            6,
            [series("overloads_total", ONCE, resource="descriptors")],
            [{"instance": "a", "resource": "descriptors"}],
        ),
        "long ago": (30, [series("overloads_total", ONCE, resource="connections")], []),
    },
    "PswsoapStillPaused": {
        "not yet": (50, [paused("erp")], []),
        "all, told once": (
            61,
            [paused("*"), paused("erp"), paused("erp", "forwarding")],
            [{"partner": "*", "flow": "sending"}, {"partner": "erp", "flow": "forwarding"}],
        ),
    },
    "PswsoapCallersRefused": {
        "over nodes": (
            20,
            on_both_nodes("refusals_total", "0+1x20", kind="logon"),
            [{"kind": "logon"}],
        ),
        "messages": (20, [series("refusals_total", "0+9x20", kind="message")], []),
    },
    "PswsoapMessagesRefused": {
        "beside a busy partner": (
            20,
            [submitted("rejected", "0+1x20"), submitted("accepted", "0+99x20", "crm")],
            [{"partner": "erp"}],
        ),
        "a small share": (
            20,
            [submitted("rejected", "0+1x20"), submitted("accepted", "0+9x20")],
            [],
        ),
        "the only message": (6, [submitted("rejected", ONCE)], []),
    },
    "PswsoapQueueNearlyFull": {
        "nearly": (6, [series("queue_used_ratio", "0.9x9", partner="erp")], [{"partner": "erp"}]),
        "half, on two nodes": (6, on_both_nodes("queue_used_ratio", "0.5x9", partner="erp"), []),
    },
    "PswsoapDailyCapNear": {
        "near": (1, [series("daily_used_ratio", "0.8x2", partner="erp")], [{"partner": "erp"}]),
        "half, on two nodes": (1, on_both_nodes("daily_used_ratio", "0.5x2", partner="erp"), []),
    },
    "PswsoapSendingLate": late("queue_age_seconds", "sending", "forwarding"),
    "PswsoapUrgentMessagesSlow": {
        "one in ten": (20, sent("0+9x20", "0+10x20"), [{}]),
        "one in a hundred": (20, sent("0+99x20", "0+100x20"), []),
        "a few, over nodes": (
            9,
            [*sent(OFF, "0x4 2x9"), *sent(OFF, "0x4 2x9", instance="b")],
            [{}],
        ),
        "the only one": (6, sent(OFF, ONCE), []),
        "a campaign": (20, [*sent(OFF, "0+99x20", "normal"), *sent("0+1x20", "0+1x20")], []),
        "long ago": (30, sent(OFF, "0x4 9x99"), []),
    },
    "PswsoapRouteFailing": {
        "while another works": (
            20,
            [
                attempts("not_sent", "0+1x20"),
                attempts("accepted", OFF),
                attempts("accepted", "0+9x20", route="xml"),
            ],
            [{"instance": "a", "route": "soap"}],
        ),
        "now and then": (20, [attempts("not_sent", "0+1x20"), attempts("accepted", "0+9x20")], []),
        "once, at night": (21, [attempts("not_sent", ONCE), attempts("accepted", OFF)], []),
    },
    "PswsoapAccountChanged": {
        "one message": (6, [series("rerouted_total", ONCE, **WAY)], [WAY]),
        "long ago": (30, [series("rerouted_total", ONCE, **WAY)], []),
    },
    "PswsoapAccountDown": {
        "down": (6, on_both_nodes("account_down", ON, account="link"), [{"account": "link"}]),
        "briefly": (6, [series("account_down", "0 1 1 0x9", account="link")], []),
    },
    "PswsoapMessagesHeld": {"held": (3, on_both_nodes("held", ON), [{}])},
    "PswsoapMessagesUnroutable": {
        "some": (3, on_both_nodes("unroutable", ON, partner="erp"), [{"partner": "erp"}]),
    },
    "PswsoapGatewayRejects": {
        "while a route fails": (
            20,
            [attempts("rejected", "0+1x20"), attempts("not_sent", "0+99x20", route="xml")],
            [{}],
        ),
        "a small share": (20, [attempts("rejected", "0+1x20"), attempts("accepted", "0+9x20")], []),
    },
    "PswsoapOutcomeUnknown": {
        "waiting": (11, on_both_nodes("unknown", ON), [{}]),
        "settled by a report": (11, [series("unknown", "1x5 0x9")], []),
    },
    "PswsoapNoReports": {
        "never any": (30, [attempts("accepted", "0+2x30"), reports(OFF)], [{}]),
        "they stop": (60, [attempts("accepted", "0+2x60"), reports("0+2x9 18x60")], [{}]),
        "to another node": (
            30,
            [attempts("accepted", "0+2x30"), reports(OFF), reports("0+2x30", instance="b")],
            [],
        ),
        "nothing is sent": (60, [attempts("accepted", "500x60"), reports("500x60")], []),
    },
    "PswsoapPollFailing": {
        "on the node that polls": (
            6,
            [
                series("poll_failing", v, node, queue="reports")
                for v, node in ((ON, "a"), (OFF, "b"))
            ],
            [{"queue": "reports"}],
        ),
    },
    "PswsoapUnreadableCallbacks": {
        "the first": (6, [series("callbacks_total", ONCE, outcome="unreadable")], [{}]),
        "by a poll": (
            6,
            [
                series("callbacks_total", OFF, outcome="unreadable"),
                series("polls_total", ONCE, outcome="unreadable"),
            ],
            [{}],
        ),
        "a restart": (9, [series("callbacks_total", "3x4 0x9", outcome="unreadable")], []),
    },
    "PswsoapUnmatchedReports": {
        "growing": (30, [series("unmatched_reports", "0+1x30")], [{}]),
        "old ones are erased": (30, [series("unmatched_reports", "900x9 800x30")], []),
    },
    "PswsoapForwardingLate": late("forward_queue_age_seconds", "forwarding", "sending"),
    "PswsoapDeadLetters": {
        "told once": (1, on_both_nodes("dead_letters", ON, partner="erp"), [{"partner": "erp"}]),
    },
}


def firing(alert, labels):
    labels = {"alertname": alert, "alertstate": "firing", "job": "pswsoap", **labels}
    labels |= ALERTS[alert]["labels"]
    pairs = ",".join(f'{name}="{value}"' for name, value in labels.items() if value)
    return {"labels": f"ALERTS{{{pairs}}}", "value": 1}


def unit_test(alert, name, minute, inputs, expected):
    check = {
        "expr": f'ALERTS{{alertname="{alert}", alertstate="firing"}}',
        "eval_time": f"{minute}m",
        "exp_samples": [firing(alert, labels) for labels in expected],
    }
    return {"name": name, "interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


@pytest.mark.parametrize("alert", ALERTS)
def test_it_fires_when_it_should_and_only_then(alert):
    assert any(expected for *_, expected in CASES[alert].values())
    tests = [unit_test(alert, name, *case) for name, case in CASES[alert].items()]
    plan = {"rule_files": [str(SHIPPED / "alerts.yml")], "tests": tests}
    Path("tests.yml").write_text(yaml.safe_dump(plan))
    assert "SUCCESS" in call("promtool", "test", "rules", "tests.yml")
