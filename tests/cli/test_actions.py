import json
import time

import pytest
from typer.testing import CliRunner

from pswsoap import Sms
from pswsoap.cli import app
from pswsoap.store import views
from pswsoap.store.database import Database
from pswsoap.store.outbox import intake
from tests.support.commands import write_config

ANNA = "4790000001"


@pytest.fixture
def database():
    deliver = {"url": "http://127.0.0.1:9/"}
    partners = {"erp": {"password": "a", "deliver": deliver}, "crm": {"password": "b"}}
    write_config(store={"url": "sqlite:///pswsoap.db"}, partners=partners)
    with Database("sqlite:///pswsoap.db") as opened:
        for partner, at in (("erp", 1e9), ("erp", time.time()), ("crm", time.time())):
            opened.write(
                intake.submit, intake.SubmitRequest(partner, [Sms(ANNA, "Hei")] * 2, rules=None), at
            )
        yield opened


def run(*arguments):
    return CliRunner().invoke(app, arguments)


def rows(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").stdout.splitlines()]


def statuses():
    return [row["status"] for row in rows("outbox")]


def test_cancel_by_filter_is_one_action_in_several_transactions(database, mocker):
    mocker.patch("pswsoap.operations.actions.CHUNK_SIZE", 1)
    done = rows("outbox", "cancel", "--partner", "erp", "--until", "2020-01-01", "--yes")
    assert [row["status"] for row in done] == ["cancelled"] * 2
    assert statuses() == ["cancelled"] * 2 + ["queued"] * 4
    (action,) = database.read(views.find_actions, 9)
    assert action.target == "2 messages: status queued, until 2020-01-01T23:00:00Z, partner erp"


def test_what_comes_while_the_question_is_open_is_left_alone(database, mocker):
    order = intake.SubmitRequest("crm", [Sms(ANNA, "Sen")], rules=None)
    mocker.patch(
        "pswsoap.cli.actions._ask",
        side_effect=lambda _: database.write(intake.submit, order, 2e9),
    )
    done = run("outbox", "cancel", "--number", f"+{ANNA}")
    assert statuses() == ["cancelled"] * 6 + ["queued"]
    assert "Found 6 messages" in done.stderr
    assert "1 more came after the count" in done.stderr
    assert ANNA not in database.read(views.find_actions, 9)[0].target


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["outbox", "cancel", "--partner", "erp"], "give --yes"),
        (["outbox", "cancel", "--yes"], "give references, or a filter"),
        (["outbox", "cancel", "--partner", "", "--yes"], "it is empty"),
        (["outbox", "cancel", "abc", "--partner", "erp", "--yes"], "not both"),
        (["outbox", "cancel", "--status", "delivered", "--yes"], "queued or unknown"),
        (["outbox", "cancel", "--since", "yesterday", "--yes"], "is not a time"),
        (["outbox", "resend", "--list", "none.csv", "--yes"], "no list has been sent"),
        (["inbox", "replay", "--status", "pending"], "dead or forwarded"),
        (["pause", "--partner", "epr"], "there are: bulk, crm, erp"),
        (["pause", "--partner", ""], "there is no partner"),
    ],
)
def test_a_doubtful_command_does_nothing(database, arguments, words):
    done = run(*arguments)
    assert (done.exit_code, words in done.stderr) == (2, True), done.stderr
    assert database.read(views.find_actions, 9) == []


def test_each_pause_is_lifted_by_itself(database):
    def states(*arguments):
        return [(row["partner"], row["paused"]) for row in rows(*arguments)]

    assert states("pause", "--partner", "erp") + states("pause") == [("erp", True), (None, True)]
    assert (
        "has paused sending for erp" in run("outbox", "show", rows("outbox")[0]["reference"]).stdout
    )
    assert run("resume", "--partner", "crm").exit_code == 1
    lifted = run("resume")
    assert (lifted.exit_code, "pswsoap resume --partner erp" in lifted.stderr) == (0, True)
    assert (run("resume").exit_code, states("pause", "--show")) == (1, [("erp", True)])
    assert states("resume", "--all") == [("erp", False)]
    assert (states("pause", "--show"), run("resume").exit_code) == ([], 0)
