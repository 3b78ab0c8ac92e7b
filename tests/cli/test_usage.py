import csv
from pathlib import Path

import pytest
from sqlalchemy import update

from pswsoap.store.database import Database
from pswsoap.store.database.schema import messages
from tests.store.rig import Store, sms
from tests.support.commands import rows, run, write_config


@pytest.fixture(autouse=True)
def _two_days():
    write_config(gateway={"part_size": 100})
    with Database("sqlite:///pswsoap.db") as database:
        store = Store(database)
        store.send(message=sms("x" * 201, sender="2027", tariff=500))
        store.report()
        store.now += 86_400
        store.send(reference="b", partner="quiet")
        rename = update(messages).filter_by(partner="quiet").values(partner="=1+1")
        database.write(lambda connection: connection.execute(rename))


def test_it_prints_a_table_and_writes_a_file_that_no_spreadsheet_runs():
    done = run("usage", "--by", "partner,day", "--csv", "usage.csv")
    assert [line.split() for line in done.stdout.splitlines()[1:]] == [
        ["=1+1", "2023-11-15", "1", "1", "0", "0", "0", "0", "0", "-"],
        ["erp", "2023-11-14", "1", "3", "500", "1", "500", "0", "0", "100%"],
        ["(total)", "2", "4", "500", "1", "500", "0", "0", "100%"],
    ]
    written = csv.DictReader(Path("usage.csv").read_text("utf-8-sig").splitlines())
    assert [(row["partner"], row["parts"]) for row in written] == [("'=1+1", "1"), ("erp", "3")]


def test_a_date_takes_in_its_whole_day():
    (row,) = rows("usage", "--since", "2023-11-14", "--until", "2023-11-14")
    assert row.items() >= {"partner": "erp", "messages": 1, "parts": 3, "tariff": 500}.items()


@pytest.mark.parametrize(("option", "words"), [("--by", "one of"), ("--since", "not a time")])
def test_a_bad_option_is_named(option, words):
    done = run("usage", option, "soon")
    assert (done.returncode, option in done.stderr, words in done.stderr) == (2, True, True)
