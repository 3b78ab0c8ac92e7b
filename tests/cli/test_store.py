from pathlib import Path

from pswsoap.service.service import Service
from pswsoap.settings import Settings
from pswsoap.store.database import Database, simulation
from pswsoap.store.maintenance import clock
from tests.store.rig import Store
from tests.support.commands import rows, run, write_config
from tests.support.relay import wait_until


def test_a_running_service_can_be_backed_up_but_not_restored_or_copied(store_url, monkeypatch):
    monkeypatch.setattr(clock, "_BEAT_SECONDS", 0)
    write_config(store={"url": store_url}, server={"listen": "127.0.0.1:0"})
    with Service(Settings.load(None)) as service:
        wait_until(lambda: service.database.read(clock.last_beat))
        Store(service.database).queue()
        assert rows("store", "backup", "backup.db")[0]["bytes"]
        for arguments in (("restore", "backup.db"), ("copy", "sqlite:///copy.db")):
            done = run("store", *arguments)
            assert (done.returncode, "the store is in use" in done.stderr) == (2, True)


def test_a_store_that_is_not_there_is_not_backed_up():
    done = run("store", "backup", "backup.db")
    assert (done.returncode, "there is no store at" in done.stderr) == (2, True)


def test_a_simulated_backup_replaces_the_simulated_store_and_never_the_real_one():
    write_config(gateway={})
    with Database("sqlite:///pswsoap.simulated.db") as database:
        database.write(simulation.mark_simulated)
        Store(database).queue()
        rows("store", "backup", "backup.db")
        Store(database).queue()
    (restored,) = rows("store", "restore", "backup.db")
    assert restored["unread"] == {}
    assert len(rows("outbox")) == 1
    assert not Path("pswsoap.db").exists()
