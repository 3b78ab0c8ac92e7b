import io
import json
import logging
import threading
import time

import pytest
from sqlalchemy import Connection, text

from pswsoap.service import logs
from pswsoap.store import views
from pswsoap.store.database import (
    migrations,
    readiness,
)
from tests.store.rig import at_once
from tests.support.relay import BO, PASSWORD, wait_until


def test_a_node_is_alive_but_not_ready_without_its_store(start, postgres, postgres_url):
    relay = start(store={"url": postgres_url})

    def health():
        statuses = [relay.get(path).status_code for path in ("/healthz", "/readyz")]
        return *statuses, relay.metric("store_up")

    assert health() == (200, 200, 1)
    with postgres.stopped():
        assert health() == (200, 503, 0)
    assert health() == (200, 200, 1)


def test_a_node_is_not_ready_once_a_newer_release_has_migrated(relay):
    relay.write(Connection.execute, text(f"UPDATE {migrations.VERSION_TABLE} SET version_num='9'"))
    assert relay.get("/readyz").status_code == 503


def test_a_crowd_that_asks_for_readiness_shares_a_few_writes(relay, mocker):
    writes = mocker.spy(readiness, "rehearse")
    started = time.monotonic()
    assert at_once(*[lambda: relay.get("/readyz").status_code] * 30) == [200] * 30
    assert 1 <= writes.call_count <= 2 + (time.monotonic() - started) / 0.2


def test_a_node_that_is_frozen_in_its_probe_does_not_make_others_unready(start, postgres_url):
    relay = start(store={"url": postgres_url})
    assert relay.get("/readyz").status_code == 200

    def frozen(connection):
        readiness.rehearse(connection, 0)
        return relay.get("/readyz").status_code

    assert relay.write(frozen) == 200


def test_health_answers_while_the_store_is_silent(relay, stack, mocker):
    mocker.patch("pswsoap.service.health.PROBE_SECONDS", 0.05)
    stack.callback((over := threading.Event()).set)
    mocker.patch.object(readiness, "rehearse", side_effect=lambda *_: over.wait())
    mocker.patch.object(views, "gauges", side_effect=lambda *_: over.wait())
    assert (relay.get("/readyz").status_code, relay.metric("store_up")) == (503, 0)
    assert relay.get("/healthz").status_code == 200


def test_a_node_whose_committer_has_stalled_answers_and_is_not_alive(start, stack, mocker):
    mocker.patch("pswsoap.service.health.stall_seconds", return_value=0.3)
    mocker.patch("pswsoap.service.executor.DEADLINE_SECONDS", 0.1)
    relay = start()
    stack.callback((over := threading.Event()).set)
    mocker.patch("pswsoap.store.outbox.intake.submit_all", side_effect=lambda *_: over.wait())
    assert relay.session("Hei").status_code == 503
    wait_until(lambda: "committer" in relay.get("/healthz").text)
    assert relay.get("/healthz").status_code == 503
    over.set()
    wait_until(lambda: relay.get("/healthz").status_code == 200)


def test_metrics_show_the_queue_and_then_the_outcomes_by_route(start, simulator, store_url):
    simulator.fail(None, "refuse")
    relay = start("soap", store={"url": store_url})
    ours, *_ = relay.submit("Hei", {"RCV": "x"})
    wait_until(lambda: relay.metric("attempts_total", outcome="not_sent"))
    wait_until(lambda: relay.metric("queue_depth", partner="erp") == 1)
    wait_until(lambda: relay.metric("queue_age_seconds", partner="erp") > 0)
    simulator.heal()
    relay.reaches(ours, "delivered")
    relay.forwarded()
    assert relay.metric("queue_depth", partner="erp") == 0
    assert relay.metric("submitted_total", partner="erp", interface="xml", outcome="rejected") == 1
    assert relay.metric("attempts_total", route=simulator.url(), outcome="accepted") == 1
    assert relay.metric("pushes_total", partner="erp", outcome="forwarded") == 1
    wait_until(lambda: relay.metric("callbacks_total", kind="report", outcome="stored") == 1)


def test_a_callback_that_cannot_be_read_is_refused_and_kept(relay):
    assert relay.post("/callbacks/xml", b"<MSGLST><MSG>").status_code == 400
    (kept,) = relay.read(views.unreadable_callbacks)
    assert relay.read(views.unreadable_body, kept.id) == b"<MSGLST><MSG>"


def test_retention_purges_finished_messages(start, time_machine):
    relay = start()
    ours = relay.reaches(relay.send(), "delivered").reference
    relay.forwarded()
    time_machine.move_to(time.time() + 31 * 86_400, tick=True)
    recent = relay.reaches(relay.send(), "delivered").reference
    start(store={"retention_days": 30})
    wait_until(lambda: relay.message(ours) is None)
    assert [stored.message_reference for stored in relay.inbox()] == [recent]


@pytest.fixture
def log(monkeypatch):
    """The service's own logging at its most talkative, undone afterwards."""
    loggers = [logging.getLogger(name) for name in (None, "pswsoap", "urllib3")]
    levels = [logger.level for logger in loggers]
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.configure("debug")
    logging.root.handlers[0].setStream(stream := io.StringIO())
    yield stream
    logging.captureWarnings(False)
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


def test_logs_are_json_with_no_password_and_no_text(log, start, simulator, erp, mocker):
    erp.status = 500
    simulator.reject(BO, "Will not send: diagnose")
    deliver = erp.deliver("soap", username="relay", password="push-hemmelig", retry_hours=0)
    relay = start(erp={"receives": ["26112"], "deliver": deliver})
    relay.reaches(relay.send("diagnose"), "delivered")
    relay.reaches(relay.send("diagnose", RCV=BO), "rejected")
    simulator.fail(None, "fault")
    relay.reaches(relay.send("diagnose"), "unknown")
    relay.session("diagnose", user="feil-hemmelig", password="feil-hemmelig")
    relay.get(f"/http4sms/send.asp?USER=erp&PW={PASSWORD}&RCV=x&TXT=diagnose")
    relay.text("diagnose")
    for path in ("/SOAP/SMS.asmx", "/SOAP/Receive.asmx", "/callbacks/xml"):
        relay.post(path, f"<diagnose>{PASSWORD}</diagnos>")
    relay.forwarded()
    mocker.patch("pswsoap.store.outbox.intake.submit_all", side_effect=ValueError("diagnose"))
    assert relay.session("diagnose").status_code == 503
    relay.close()
    entries = [json.loads(line) for line in log.getvalue().splitlines()]
    assert {"Authentication failed", "An event became a dead letter"} < {
        e["message"] for e in entries
    }
    assert "ValueError" in [entry.get("error") for entry in entries]
    assert [entry for entry in entries if "hemmelig" in str(entry) or "diagnos" in str(entry)] == []
