import re
from pathlib import Path

import pytest
from sqlalchemy import Connection, exc, select, update

from pswsoap.store.database.schema import messages
from pswsoap.store.outbox import transitions
from pswsoap.store.statuses import Change, Status
from tests.store.rig import sms

PAGE = Path(__file__).parents[2] / "docs/reference/statuses.md"


def table_under(heading):
    section = PAGE.read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")]
    return [[re.findall(r"`(\w+)`", cell) for cell in row] for row in rows[2:]]


def one_in_each_status(connection):
    for number, status in enumerate(Status, 1):
        values = {"status": status.value, "send_at": 1 if status is Status.QUEUED else None}
        connection.execute(update(messages).filter_by(id=number).values(values))


def test_sql_lets_each_change_touch_only_its_own_statuses(store):
    store.order(*[sms()] * len(Status))
    for change in Change:
        store.write(one_in_each_status)
        store.write(transitions.apply, change, range(1, len(Status) + 1), store.now, store.policy)
        after = store.read(lambda c: c.scalars(select(messages.c.status).order_by("id")).all())
        assert after == [change.target if each in change.sources else each for each in Status]


@pytest.mark.parametrize(
    "values", [{"status": "lost", "send_at": None}, {"send_at": None}, {"status": "delivered"}]
)
def test_the_database_refuses_a_row_that_would_be_stuck_or_sent_again(store, values):
    store.queue()
    with pytest.raises(exc.IntegrityError):
        store.write(Connection.execute, update(messages).values(values))


def test_only_a_queued_message_is_sent_and_a_delivered_one_stays_so():
    assert [c.sources for c in Change if c.target is Status.SENDING] == [(Status.QUEUED,)]
    assert [c for c in Change if Status.DELIVERED in c.sources] == []


def test_the_manual_lists_every_status_and_what_the_partner_is_told(store):
    rows = table_under("Statuses")
    assert sorted(status for (status,), *_ in rows) == sorted(Status)
    for (status,), _, notice in rows:
        reference = store.queue()
        row = store.read(
            lambda c, r=reference: c.execute(select(messages).filter_by(reference=r)).one()
        )
        store.write(transitions.notify, Status(status), [row], store.now, store.policy)
        assert store.told(reference) == notice, status


def test_the_manual_has_the_table_of_changes():
    documented = [(sorted(sources), target) for _, sources, target in table_under("Changes")]
    assert documented == [(sorted(change.sources), [change.target]) for change in Change]
