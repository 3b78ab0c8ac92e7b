"""Choosing rows by their values."""

import pytest

from pswsoap.errors import UnreadableInput
from tests.bulk.books import xlsx
from tests.bulk.lists import check

LIST = """Mobil;Lag;Reservert mot SMS
4790000001;J12;Nei
4790000002;J12;Ja
4790000003; g14 ;
4790000004;Senior  A;NEI
"""


def rows(data, *where):
    return [row.number for row in check(data, "Hei", where=where, region="NO").sendable]


@pytest.mark.parametrize(
    ("where", "taken"),
    [
        (["reservert mot sms=nei"], [2, 5]),
        (["Reservert mot SMS != Ja"], [2, 4, 5]),
        (["C="], [4]),
        (["Lag=G14", "Lag=senior a"], [4, 5]),
        (["Lag=J12", "Reservert mot SMS=Nei"], [2]),
        (["Lag!=J12", "Lag!=G14"], [5]),
    ],
)
def test_a_row_needs_one_of_the_values_in_each_column(where, taken):
    assert rows(LIST, *where) == taken


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("Lag", "--where takes COLUMN=VALUE"),
        ("Lag>=J12", "--where takes COLUMN=VALUE"),
        ("Lag! =J12", "--where takes COLUMN=VALUE"),
        ("Klasse=1", "no column 'Klasse'"),
        ("Lag=J13", r"leaves out every row: column 'Lag' has 'J12' \(2\), 'g14' \(1\)"),
    ],
)
def test_a_condition_that_cannot_be_meant_stops_the_list(condition, words):
    with pytest.raises(UnreadableInput, match=words):
        rows(LIST, condition)


def test_the_review_points_out_a_column_of_consent_until_rows_are_chosen_by_it():
    (remark,) = check(LIST, "Hei").remarks
    assert remark.startswith("Column 'Reservert mot SMS' may say who is not to be texted")
    assert "'Ja' (1)" in remark
    assert check(LIST, "Hei", where=["C!=ja"]).remarks == ["--where leaves out 1 of 4 rows."]


@pytest.mark.parametrize(("status", "remarks"), [("unsubscribed", 1), ("betalt", 0)])
def test_a_status_is_pointed_out_only_if_someone_has_withdrawn(status, remarks):
    assert len(check(f"Mobil;Status\n4790000001;{status}", "Hei").remarks) == remarks


def test_a_row_that_is_left_out_is_not_checked_and_one_whose_value_is_unknown_is_bad():
    mailing = check(
        "Mobil;Med\n4790000001;ja\nukjent;nei\n4790000003;#N/A", "Hei", where=["Med!=nei"]
    )
    assert [(row.number, bool(row.error)) for row in mailing.rows] == [(2, False), (4, True)]


def test_a_workbooks_cell_matches_as_shown_or_stored_and_a_hidden_row_left_out_is_no_question():
    people = [["Mobil", "Med"], [90000001, True], [90000002, False]]
    data = xlsx(people, lambda _, sheet: sheet.set_row(2, 0))
    assert rows(data, "Med=sann") == rows(data, "Med=true") == [2]
