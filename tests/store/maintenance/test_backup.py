"""Backing up, restoring and copying."""

import sqlite3
import time
import tracemalloc
from contextlib import closing, contextmanager
from itertools import permutations
from pathlib import Path

import pytest
from sqlalchemy import delete, select, update

from pswsoap.errors import SettingsError
from pswsoap.store import pauses, views
from pswsoap.store.database import Database, simulation
from pswsoap.store.database.schema import messages, metadata, originals, unreadable
from pswsoap.store.maintenance import backup, clock, erasure
from pswsoap.store.maintenance.backup import tables
from pswsoap.store.outbox import opt_outs, reconcile
from pswsoap.store.outbox.idempotency import IdempotencyKey
from pswsoap.store.views.metering import Meter
from tests.store.rig import ANNA, BO, START, Store, crowd, result, sms, texts

BACKUP = Path("back up?.db")
CAT, DAG = "4790000003", "4790000004"
SQLITE = "sqlite:///store.db"
SAMPLES = {
    str: "Blåbær 😀 '\"\\",
    int: 7,
    float: 1_700_000_000.123456789,
    bool: True,
    bytes: b"\0\xff",
}
# Columns in which not just any value will do.
TIED = {"flow": "sending", "status": "queued", "forwarding": "pending", "dead_at": None}


@contextmanager
def opened(url, at=START):
    with Database(url) as database:
        store = Store(database)
        store.now = at
        yield store


def fill_every_column(connection):
    for table in metadata.sorted_tables:
        row = {c.name: TIED.get(c.name, SAMPLES[c.type.python_type]) for c in table.c}
        connection.execute(table.insert(), row)


def contents(url):
    """Without what the commands themselves add."""
    with Database(url) as database:
        found = {
            table.name: database.read(lambda c, t=table: set(c.execute(select(t))))
            for table in metadata.sorted_tables
        }
    found["lost_attempts"] = {row for row in found["lost_attempts"] if row.receiver != "*"}
    for name in ("actions", "pauses"):
        found[name] = {row for row in found[name] if row.actor != "mover"}
    return found


def restore(url, file=BACKUP, old=None):
    return backup.Restore(url, "mover", Meter(), lambda database: None).run(file, old)


def is_paused(store):
    return pauses.Scope() in [each.scope for each in store.read(pauses.in_force)]


def resume(store):
    assert store.write(pauses.resume, pauses.Scope(), "operator", store.now)


def opt_out(store, number, partner="erp"):
    origin = opt_outs.Origin("STOP", store.now)
    store.write(opt_outs.opt_out, partner, [number], origin, store.now, store.policy)


def opted_out(store):
    return store.read(opt_outs.opted_out, "erp", [ANNA, BO, CAT, DAG])


def test_a_copy_there_and_back_keeps_every_column_of_every_table(postgres_url):
    with Database(SQLITE) as database:
        database.write(fill_every_column)
    before = contents(SQLITE)
    assert backup.copy(SQLITE, postgres_url, "mover") == dict.fromkeys(metadata.tables, 1)
    with opened(SQLITE) as old, opened(postgres_url) as new:
        assert (is_paused(old), is_paused(new)) == (True, False)
    backup.copy(postgres_url, "sqlite:///back.db", "mover")
    assert contents(postgres_url) == contents("sqlite:///back.db") == before


def test_a_copy_never_gives_out_the_id_of_a_deleted_row(postgres_url):
    source = SQLITE
    for last, target in enumerate((postgres_url, "sqlite:///back.db", None), 1):
        with opened(source) as store:
            assert store.message(store.queue()).id == last
            store.write(lambda connection: connection.execute(delete(messages)))
        if target:
            backup.copy(source, target, "mover")
        source = target


def test_a_target_that_is_not_empty_is_refused_and_left_alone(store_url):
    for url in ("sqlite:///source.db", store_url):
        with opened(url) as store:
            store.queue()
    before = contents(store_url)
    with pytest.raises(SettingsError, match="is not empty: it has rows in messages"):
        backup.copy("sqlite:///source.db", store_url, "mover")
    assert contents(store_url) == before


def test_a_copy_that_differs_is_taken_back(monkeypatch):
    def altering(target, table, page):
        insert(target, table, page)
        target.execute(update(messages).values(receiver=BO))

    insert = tables._insert
    with opened(SQLITE) as store:
        store.queue()
    monkeypatch.setattr(tables, "_insert", altering)
    with pytest.raises(SettingsError, match="table messages differs"):
        backup.copy(SQLITE, "sqlite:///new.db", "mover")
    assert not any(contents("sqlite:///new.db").values())
    with opened(SQLITE) as store:
        assert not is_paused(store)


def test_a_copy_holds_only_a_page_in_memory(store_url):
    with Database(store_url) as database:
        rows = [{"key": str(n), "body": bytes(10_000)} for n in range(3_000)]
        database.write(lambda connection: connection.execute(originals.insert(), rows))
    tracemalloc.start()
    try:
        backup.copy(store_url, "sqlite:///new.db", "mover")
        assert tracemalloc.get_traced_memory()[1] < 15_000_000
    finally:
        tracemalloc.stop()


def test_a_backup_is_private_and_brings_everything_back(store_url):
    with Database(store_url) as database:
        database.write(fill_every_column)
        database.write(lambda connection: connection.execute(delete(metadata.tables["unheeded"])))
        backup.back_up(store_url, BACKUP)
    assert BACKUP.stat().st_mode & 0o777 == 0o600
    with pytest.raises(SettingsError, match="never replaces a file"):
        backup.back_up(store_url, BACKUP)
    written = BACKUP.read_bytes()
    restored = restore("sqlite:///new.db")
    assert (restored.maybe_sent, restored.unread) == (1, {"anything": "there is none"})
    assert contents("sqlite:///new.db") == contents(store_url)
    assert (BACKUP.read_bytes(), list(Path().glob(".pswsoap-*"))) == (written, [])


def test_a_backup_of_postgresql_shows_one_moment(postgres_url, monkeypatch):
    def with_traffic(target, table, page):
        store.send(reference=table.name, message=sms(to=BO))
        insert(target, table, page)

    insert = tables._insert
    with opened(postgres_url) as store:
        store.send()
        before = contents(postgres_url)
        monkeypatch.setattr(tables, "_insert", with_traffic)
        backup.back_up(postgres_url, Path("backup.db"))
    assert contents("sqlite:///backup.db") == before != contents(postgres_url)


def test_a_restore_is_paused_and_does_not_send_again_what_has_left_since(store_url):
    with opened(store_url) as store:
        sent, lost, behind = (store.queue(sms(text)) for text in ("sent", "lost", "behind"))
        cancelled = store.queue(sms(to=BO))
        store.cancel(store.queue(sms(to=CAT)))
        batch = store.reserve(most=1)
        store.reserve(most=1)
        backup.back_up(store_url, BACKUP)
        store.now += 1
        store.confirm(batch)
        store.settle(batch, result("accepted", "ref"))
        store.cancel(cancelled)
        store.settle(store.claim(), result("unknown"))
        later = store.message(store.queue(sms(to=DAG)))
    restored = restore(store_url)
    assert (restored.queued, restored.maybe_sent, restored.unread) == (1, 0, {})
    assert (restored.later_messages, restored.later_unsent) == (1, 1)
    with opened(store_url, START + 2) as store:
        statuses = [store.status(each) for each in (sent, lost, behind, cancelled)]
        assert statuses == ["accepted", "unknown", "queued", "cancelled"]
        assert (store.history(sent), store.message(later.reference)) == (["accepted"], None)
        assert texts(store.reserve()) == []
        resume(store)
        assert texts(store.reserve()) == ["behind"]
        assert store.message(store.queue()).id > later.id
    with opened(f"sqlite:///{restored.old_store}") as old:
        assert old.status(later.reference) == "queued"


def test_a_restore_counts_later_work_though_the_clock_was_set_back(store_url):
    with opened(store_url) as store:
        store.send()
        backup.back_up(store_url, BACKUP)
        store.now -= 60
        store.queue(sms(to=BO))
    restored = restore(store_url)
    assert (restored.later_messages, restored.later_unsent) == (1, 1)


def test_a_restore_keeps_later_opt_outs_opt_ins_and_erasures(store_url):
    with opened(store_url) as store:
        opt_out(store, ANNA)
        store.send(message=sms(to=CAT))
        store.hear(sender=CAT)
        junk = {"digest": "d", "content_type": "", "reason": "", "size": 1, "received_at": START}
        junk["body"] = f"<SND>00{DAG}".encode("utf-16-le")
        store.write(lambda connection: connection.execute(unreadable.insert(), junk))
        backup.back_up(store_url, BACKUP)
        store.now += 1
        store.write(opt_outs.opt_in, "erp", ANNA, opt_outs.Origin("START", store.now))
        opt_out(store, BO, opt_outs.EVERY_PARTNER)
        opt_out(store, CAT)
        for number in (CAT, DAG):
            store.write(erasure.forget, number, "operator", store.now)
    for _ in range(2):  # the second time, the old store is itself a restored one
        assert restore(store_url).erased_again == 2
        with opened(store_url) as store:
            assert opted_out(store) == {BO, CAT}
        everything = contents(store_url)
        assert (CAT in repr(everything), everything["unreadable"]) == (False, set())


def test_a_store_that_was_begun_empty_after_a_loss_takes_nothing_away(store_url):
    with opened("sqlite:///lost.db") as store:
        opt_out(store, ANNA)
        reference = store.queue(sms(to=CAT))
    backup.back_up("sqlite:///lost.db", BACKUP)
    with opened(store_url, START + 1) as store:
        opt_out(store, BO)
        store.send(message=sms(to=DAG))
    assert restore(store_url).maybe_sent == 1
    with opened(store_url) as store:
        assert (opted_out(store), store.status(reference)) == ({ANNA, BO}, "queued")


def test_the_old_store_may_be_elsewhere(postgres_url):
    with opened(SQLITE) as store:
        backup.back_up(SQLITE, BACKUP)
        opt_out(store, ANNA)
    assert restore(postgres_url, old=SQLITE).old_store is None
    with opened(postgres_url) as store:
        assert (opted_out(store), is_paused(store)) == ({ANNA}, True)


def ruin_table(name):
    with closing(sqlite3.connect("store.db")) as connection:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        page, size = connection.execute(query, [name]).fetchone()
    with Path("store.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


@pytest.mark.parametrize(
    ("ruin", "stopped"),
    [
        (lambda: ruin_table("messages"), {ANNA}),
        (lambda: Path("store.db").write_text("x" * 999), set()),
    ],
)
def test_a_damaged_store_is_read_as_far_as_it_can_be_and_then_set_aside(ruin, stopped):
    with opened(SQLITE) as store:
        reference = store.queue(sms(to=BO))
        backup.back_up(SQLITE, BACKUP)
        opt_out(store, ANNA)
    ruin()
    with pytest.raises(SettingsError):
        backup.back_up(SQLITE, Path("second.db"))
    restored = restore(SQLITE)
    assert (restored.maybe_sent, bool(restored.unread)) == (1, True)
    assert restored.old_store.exists()
    with opened(SQLITE) as store:
        assert (store.status(reference), opted_out(store)) == ("queued", stopped)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[: len(data) // 2], "malformed|damaged"),
        (lambda data: b"-- a dump\n" * 100, "not a database"),
        (lambda data: b"", "not a pswsoap store"),
    ],
)
def test_a_bad_backup_changes_nothing(spoil, words):
    with opened(SQLITE) as store:
        backup.back_up(SQLITE, BACKUP)
        store.queue()
    before = contents(SQLITE)
    BACKUP.write_bytes(spoil(BACKUP.read_bytes()))
    with pytest.raises(SettingsError, match=words):
        restore(SQLITE)
    assert contents(SQLITE) == before


def test_a_pulse_that_has_stopped_does_not_keep_a_restore_out(postgres_url):
    with opened(postgres_url) as store:
        store.write(clock.beat, store.database.now, 1, store.policy)
    backup.back_up(postgres_url, BACKUP)
    assert restore(postgres_url).old_store.exists()


@pytest.mark.parametrize(
    "marks", list(permutations([simulation.mark_simulated, simulation.mark_live]))
)
def test_simulated_and_real_stores_never_replace_each_other(store_url, marks):
    other = "sqlite:///other.db"
    for url, mark in zip((other, store_url), marks, strict=True):
        with opened(url) as store:
            store.write(mark)
            store.queue()
    backup.back_up(other, BACKUP)
    before = contents(store_url)
    with pytest.raises(SettingsError, match="holds simulated traffic"):
        restore(store_url)
    assert contents(store_url) == before


def test_nothing_is_sent_again_from_a_backup_made_while_the_clock_was_fast(store_url):
    with opened(store_url, START + 600) as store:
        opt_out(store, ANNA)
        store.order(*crowd(*["Hei"] * 50), sms("waiting", BO))
        store.write(clock.beat, lambda: store.now, 2, store.policy)
        backup.back_up(store_url, BACKUP)
        store.now = START
        store.write(clock.beat, lambda: store.now, 2, store.policy)
        store.settle(store.claim(most=50), *[result("accepted", str(n)) for n in range(50)])
        store.write(opt_outs.opt_in, "erp", ANNA, opt_outs.Origin("START", store.now))
        store.write(erasure.forget, CAT, "operator", store.now)
    restore(store_url)
    with opened(store_url) as store:
        resume(store)
        assert (texts(store.claim()), opted_out(store)) == (["waiting"], set())
        assert "forget" in [each.action for each in store.read(views.find_actions, 9)]


def test_an_old_store_that_is_behind_the_backup_takes_nothing_back(store_url):
    with opened(store_url) as store:
        ours = store.queue(sms(to=BO))
        store.write(opt_outs.opt_in, "erp", ANNA, opt_outs.Origin("START", store.now))
        backup.back_up(store_url, Path("earlier.db"))
        store.settle(store.claim(), result("unknown"))
        opt_out(store, ANNA)
        backup.back_up(store_url, BACKUP)
    restore("sqlite:///new.db", Path("earlier.db"))
    restore("sqlite:///new.db")
    with opened("sqlite:///new.db") as store:
        assert (store.status(ours), opted_out(store)) == ("unknown", {ANNA})


@pytest.mark.parametrize("has_old_store", [True, False])
def test_no_report_is_inferred_across_a_restore(store_url, has_old_store):
    with opened(store_url, time.time()) as store:
        before = store.send("unknown", None)
        backup.back_up(store_url, BACKUP)
        store.send(reference="anna's")
        store.send(reference="bo's", message=sms(to=BO))
    url = store_url if has_old_store else "sqlite:///new.db"
    restore(url)
    with opened(url, time.time()) as store:
        resume(store)
        after, unrelated = (store.send("unknown", None, sms(to=each)) for each in (BO, CAT))
        for reference, receiver in (("anna's", ANNA), ("bo's", BO), ("its own", CAT)):
            store.report(reference=reference, receiver=receiver)
        store.write(reconcile.settle_certain, store.now, store.policy)
        assert (store.status(before), store.status(after)) == ("unknown", "unknown")
        assert store.read(views.possible_reports, store.message(before).id) == []
        assert store.status(unrelated) == ("delivered" if has_old_store else "unknown")


def test_a_restore_keeps_the_use_of_caps_and_the_keys_of_what_has_left(store_url):
    with opened(store_url) as store:
        store.configure(erp={"daily_parts": 3})
        backup.back_up(store_url, BACKUP)
        sent = store.queue(key=IdempotencyKey("sent"))
        store.settle(store.claim(), result("accepted", "ref"))
        unsent = store.queue(key=IdempotencyKey("unsent"))
    restore(store_url)
    with opened(store_url) as store:
        store.configure(erp={"daily_parts": 3})
        assert store.queue(key=IdempotencyKey("sent")) == sent
        assert store.queue(key=IdempotencyKey("unsent")) not in (unsent, None)
        assert store.queue() is None


def test_a_restore_follows_an_early_report_to_its_message(store_url):
    with opened(store_url) as store:
        ours, batch = store.queue(), store.claim()
        store.report()
        backup.back_up(store_url, BACKUP)
        store.settle(batch, result("accepted", "ref"))
    restore(store_url)
    with opened(store_url) as store:
        assert (store.status(ours), store.told(ours)) == ("delivered", ["DELIVRD"])
