"""Excel refuses CSV under a workbook's name, so each command that writes CSV warns of one."""

from pathlib import Path

import pytest

from tests.support.commands import invoke


@pytest.mark.parametrize(
    "command",
    ["bulk list.csv --text Hei --dry-run --export", "usage --csv", "optout export"],
)
def test_a_workbooks_name_for_csv_gets_a_warning(command):
    Path("list.csv").write_text("Mobil\n+4790000001\n", "utf-8")
    invoke("optout", "add", "4790000002", status=0)

    warned = invoke(*command.split(), "out.XLSX", status=0).stderr
    assert "out.XLSX will hold CSV, not a workbook; name it out.csv" in warned
    assert "workbook" not in invoke(*command.split(), "out.csv", status=0).stderr
    assert Path("out.XLSX").read_bytes() == Path("out.csv").read_bytes()
