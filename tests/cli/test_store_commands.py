from pathlib import Path

from pswsoap import Sms
from pswsoap.store.database import Database
from pswsoap.store.outbox import intake
from tests.support.commands import run, write_config


def test_forget_in_the_wrong_folder_does_not_pass_for_an_erasure():
    done = run("forget", "4790000001")
    assert (done.returncode, "there is no store at" in done.stderr) == (2, True)
    assert not Path("pswsoap.db").exists()


def test_a_filter_before_a_subcommand_is_refused_and_not_ignored():
    done = run("inbox", "--number", "4790000001", "replay")
    assert (done.returncode, "not for replay" in done.stderr) == (2, True)


def test_config_and_json_may_stand_before_a_subcommand():
    url = "sqlite:///other.db"
    with Database(url) as database:
        order = intake.SubmitRequest("erp", [Sms("4790000001", "Hei")], rules=None)
        (verdict,) = database.write(intake.submit, order, 1.0)
    config = write_config("other.toml", store={"url": url})
    done = run("outbox", "--config", config, "--json", "cancel", verdict.reference)
    assert '"status": "cancelled"' in done.stdout
