import re
import shlex

import pytest
import typer

from pswsoap.cli import app
from tests.deploy.shipped import ALERTS, DOCS, call

RUNBOOK = (DOCS / "operate/runbook.md").read_text()
SECTIONS = dict(re.findall(r"^## (\w+)\n\n(.*?)(?=^## |\Z)", RUNBOOK, re.M | re.S))
SHELL = "".join(re.findall(r"```sh\n(.*?)```", RUNBOOK, re.S))
COMMANDS = {*re.findall(r"^pswsoap (.*)", SHELL, re.M), *re.findall(r"`pswsoap (.*?)`", RUNBOOK)}


def test_it_has_a_section_for_each_alert_and_no_other():
    assert list(SECTIONS) == list(ALERTS)
    for name, text in SECTIONS.items():
        assert text.startswith(f"**{ALERTS[name]['labels']['severity'].title()}.**"), name
        assert "```sh" in text, name


def test_the_shell_can_read_its_commands():
    assert call("bash", "-n", input=SHELL) == ""


@pytest.mark.parametrize("line", sorted(COMMANDS))
def test_pswsoap_takes_the_command_and_its_options(line, tmp_path):
    (tmp_path / "FILE").touch()
    words = shlex.split(line.replace("$(date +%F)", "2027-03-28"))
    command = typer.main.get_command(app)
    while words and words[0] in getattr(command, "commands", ()):
        command = command.commands[words.pop(0)]
    assert command.name != typer.main.get_command(app).name
    context = command.make_context(command.name, [*words, "--config", "FILE"])
    assert context.args == []


def test_the_log_lines_to_search_for_are_real():
    source = "".join(path.read_text() for path in (DOCS.parent / "pswsoap").rglob("*.py"))
    searches = re.findall(r'--grep "(.*?)"', SHELL)
    assert searches
    assert [words for words in searches if f'"{words}' not in source] == []
