"""A cell whose number format hangs on a rule is never sent as if it had none."""

import pytest

from tests.bulk import ruled
from tests.bulk.lists import errors

FORMS = [
    ruled.xlsx_rule,
    ruled.xlsx_newer_rule,
    ruled.xls_rule,
    ruled.xls_newer_rule,
    ruled.xls_extended_rule,
    ruled.xls_added_rule,
]


@pytest.mark.parametrize("write", FORMS)
@pytest.mark.parametrize(
    ("code", "bad_rows"),
    [(None, []), (ruled.KRONER, [3]), (2, [3]), ('"→ "@', [3, 4]), (";;;", [3, 4])],
    ids=["no format", "numbers", "built in", "texts too", "hides all"],
)
def test_only_the_cells_that_a_rule_may_change_make_their_rows_bad(write, code, bad_rows):
    found = errors(write(code))
    assert list(found) == bad_rows
    assert all("conditional formatting; remove that rule" in each for each in found.values())
