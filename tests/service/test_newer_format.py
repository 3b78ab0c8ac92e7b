"""A running node whose store is given a newer format."""

import pytest
from sqlalchemy import Connection, text

from pswsoap.store import pauses
from pswsoap.store.database import Database, NewerFormat, migrations, schema
from tests.support.harness import texts
from tests.support.relay import wait_until


def set_format(connection, revision):
    connection.execute(text(f"UPDATE {migrations.VERSION_TABLE} SET version_num = '{revision}'"))


@pytest.fixture
def newer(store_url):
    """Stands for the newer release: it does not mind the format."""
    with Database(store_url, migrates=False) as database:
        yield database


def test_the_very_next_call_is_refused(store_url, newer):
    with Database(store_url) as database:
        newer.write(set_format, "9999")
        for call in (database.write, database.read, database.snapshot):
            with pytest.raises(NewerFormat, match="format 9999, from a newer pswsoap"):
                call(Connection.execute, schema.marks.insert().values(name="test"))
    assert newer.read(Connection.scalar, schema.marks.select()) is None


def test_a_node_takes_sends_and_forwards_nothing_and_says_why(
    start, store_url, newer, simulator, erp, caplog
):
    def migrate_and_resume(connection):
        set_format(connection, "9999")
        connection.execute(schema.pauses.delete())

    relay = start(store={"url": store_url}, erp={"receives": ["26112"]})
    for flow in pauses.Flow:
        relay.write(pauses.pause, pauses.Scope(flow), "operator", newer.now(), "")
    wait_until(lambda: "Paused" in caplog.text)
    relay.send("queued", RCPREQ="")
    assert relay.text("received") == 200
    newer.write(migrate_and_resume)
    assert (relay.session("late").status_code, relay.text("late")) == (503, 503)
    assert "newer release" in relay.get("/readyz").text
    for worker in ("scheduler", "forwarder"):
        reason = f"The {worker} is waiting: the store has format 9999, from a newer pswsoap"
        wait_until(lambda reason=reason: reason in caplog.text)
    assert (simulator.accepted, erp.pushes) == ([], [])
    newer.write(set_format, migrations.REVISIONS[-1])
    assert erp.taken(1)[0]["TXT"] == "received"
    assert wait_until(lambda: texts(simulator)) == ["queued"]
