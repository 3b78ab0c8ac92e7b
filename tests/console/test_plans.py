"""The work that a page gives the database must not grow with the store.

Each statement that the pages run is run again on a large store, where the database itself counts
its work: SQLite the steps of its machine, PostgreSQL the rows that its plan reads.
"""

import threading
import time

from sqlalchemy import Engine, event

from tests.console.filling import fill, pages
from tests.console.rig import Rig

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


def test_no_page_reads_more_than_a_small_part_of_the_store(store_url):
    now, ran = time.time(), {}

    def note(connection, cursor, statement, parameters, *rest):
        if threading.current_thread().name.startswith("console"):
            ran[statement, repr(parameters)] = (statement, parameters)

    fill(store_url, COUNT, now, apart=HOUR, stuck=200)
    with Rig(store_url) as rig:
        event.listen(Engine, "before_cursor_execute", note)
        try:
            for path in pages(COUNT, now, HOUR):
                rig.operator.open(path)
        finally:
            event.remove(Engine, "before_cursor_execute", note)
        assert len(ran) > 100
        assert [each for each in ran.values() if rig.read(share_read, *each) > 0.25] == []
        scan = "SELECT count(*) FROM messages WHERE attempts = 7"
        assert rig.read(share_read, scan, ()) >= 1
