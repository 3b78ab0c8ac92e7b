"""The work that a page or an idle service gives the database must not grow with the store.

Each statement that they run is run again on a large store, where the database itself counts
its work: SQLite the steps of its machine, PostgreSQL the rows that its plan reads.
"""

import threading
import time
from collections import Counter
from contextlib import contextmanager

import pytest
from sqlalchemy import Engine, event

from pswsoap import DeliveryReport
from pswsoap.store import inbox, views
from pswsoap.store.database import Database
from pswsoap.store.inbox import polling
from pswsoap.store.inbox.queue import EventQuery, Kinds, next_page
from pswsoap.testing import wait_until
from tests.console.filling import fill, pages
from tests.console.rig import Rig
from tests.store.rig import Store

COUNT = 10_000
HOUR = 3600


def share_read(connection, statement, parameters):
    """Roughly, as a share of one table. It is at least 1 for a statement that scans one."""
    if connection.dialect.name == "postgresql":
        explain = "EXPLAIN (ANALYZE, FORMAT JSON) " + statement
        return (
            rows_read(connection.exec_driver_sql(explain, parameters).scalar()[0]["Plan"]) / COUNT
        )
    ticks, driver = [], connection.connection.driver_connection
    driver.set_progress_handler(lambda: ticks.append(1), 100)
    driver.execute(statement, parameters).fetchall()
    driver.set_progress_handler(None, 0)
    return len(ticks) * 100 / 2 / COUNT  # no row takes fewer than two steps


def rows_read(node):
    own = (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
    return own * ("Relation Name" in node) + sum(map(rows_read, node.get("Plans", ())))


@contextmanager
def noting(note):
    def before(connection, cursor, statement, parameters, *rest):
        note(statement, parameters)

    event.listen(Engine, "before_cursor_execute", before)
    try:
        yield
    finally:
        event.remove(Engine, "before_cursor_execute", before)


def test_no_page_reads_more_than_a_small_part_of_the_store(store_url):
    now, ran = time.time(), {}

    def note(statement, parameters):
        if threading.current_thread().name.startswith("console"):
            ran[statement, repr(parameters)] = (statement, parameters)

    fill(store_url, COUNT, now, apart=HOUR, stuck=200)
    with Rig(store_url) as rig:
        with noting(note):
            for path in pages(COUNT, now, HOUR):
                rig.operator.open(path)
        assert len(ran) > 100
        assert [each for each in ran.values() if rig.read(share_read, *each) > 0.25] == []
        scan = "SELECT count(*) FROM messages WHERE attempts = 7"
        assert rig.read(share_read, scan, ()) >= 1


def test_an_idle_service_scans_nothing_in_a_store_that_has_outgrown_its_statistics(store_url):
    ran, times = {}, Counter()

    def note(statement, parameters):
        if statement.startswith("SELECT"):
            ran[statement] = parameters
            times[statement] += 1

    def has_looked_at_the_timers():
        return any("check_at" in each and count > 2 for each, count in times.copy().items())

    with Rig(store_url) as rig:
        fill(store_url, COUNT, time.time(), apart=0.001, stuck=200, with_statistics=False)
        with noting(note):
            wait_until(has_looked_at_the_timers, 60)
        repeated = [each for each in ran.copy().items() if times[each[0]] > 1]
        assert [each for each in repeated if rig.read(share_read, *each) > 0.25] == []


@pytest.mark.parametrize("with_statistics", [True, False])
def test_a_client_reference_is_found_without_a_scan(store_url, with_statistics):
    ran = []
    fill(store_url, COUNT, time.time(), apart=1, stuck=200, with_statistics=with_statistics)
    with Database(store_url) as database:
        with noting(lambda *statement: ran.append(statement)):
            found = database.read(views.own_references, "erp", "order-50", 1001, "ours-200")
            queued = database.read(views.queued_references, "shop", "order-50")
            if with_statistics:  # an operator's search, as the pages above are
                assert len(database.read(views.find_events, 50, client_reference="order-51")) == 4
            pending = database.read(next_page, EventQuery("erp", limit=10), time.time()).events
        assert (found, queued) == (["ours-202", "ours-203"], ["ours-201"])
        assert pending[0].outgoing().client_reference == "order-1"
        queries = [each for each in ran if each[0].startswith("SELECT")]
        assert [each for each in queries if database.read(share_read, *each) > 0.25] == []


def test_reports_are_matched_and_polled_for_without_a_scan_in_a_store_that_has_just_grown(
    store_url,
):
    ran, now = [], time.time()
    fill(store_url, COUNT, now, apart=1, stuck=2, with_statistics=False)
    untried = (
        "UPDATE events SET forwarding = 'pending', push_at = 0, partner = 'erp' WHERE kind = 'sms'"
    )
    arrived = [
        inbox.RoutedEvent(DeliveryReport(reference=f"theirs-{n}", state="DELIVRD"), "soap")
        for n in range(4, 400, 6)
    ]
    with Database(store_url) as database:
        database.write(lambda connection: connection.exec_driver_sql(untried))
        database.tidy()
        with noting(lambda *statement: ran.append(statement)):
            assert database.write(inbox.store, arrived, now, Store(database).policy) == {"erp"}
            polled = database.write(polling.hand_out, "erp", Kinds.REPORTS, now, None)
        assert polled.message_reference == "ours-4"
        queries = [each for each in ran if each[0].startswith("SELECT")]
        assert [each for each in queries if database.read(share_read, *each) > 0.25] == []
