"""The README and the docs are run, not only read."""

import json
import re
import runpy
import tomllib
from pathlib import Path

import pytest
import typer
from pydantic import SecretStr

from pswsoap import settings as client_settings
from pswsoap.cli import app
from pswsoap.settings import Settings
from pswsoap.testing import Simulator
from tests.docs.pages import PAGES, ROOT, blocks, name_of
from tests.support.commands import gateway_section, write_config

COMMAND = typer.main.get_command(app)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=name_of
    )


@pytest.fixture
def gateway(monkeypatch):
    """A simulator that stands in for the default routes, and for those of the settings file."""
    with Simulator("user", "password") as simulator:
        section = gateway_section(simulator)
        write_config(gateway=section)
        monkeypatch.setenv("PSWSOAP_GATEWAY__ROUTES", json.dumps(section["routes"]))
        build = client_settings.GatewaySettings.__init__

        def with_routes(self, **values):
            build(self, **{"routes": simulator.routes(), **values})

        monkeypatch.setattr(client_settings.GatewaySettings, "__init__", with_routes)
        yield simulator


@pages_with("python")
def test_python_examples_run(page, gateway, request):
    Path("example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    names = runpy.run_path("example.py")
    for name, function in names.items():
        if name.startswith("test_"):
            code = function.__code__
            function(*map(request.getfixturevalue, code.co_varnames[: code.co_argcount]))


def test_the_readme_sends(gateway, capsys):
    exec("\n".join(blocks(ROOT / "README.md", "python")), {})
    assert [accepted.text for accepted in gateway.accepted] == ["Hei!"]
    assert f"accepted {gateway.accepted[0].reference} soap" in capsys.readouterr().out


@pages_with("toml")
def test_toml_examples_are_valid_settings(page, mocker):
    mocker.patch("pswsoap.settings.loading.read_secret", return_value=SecretStr("secret"))
    for block in blocks(page, "toml"):
        Path("example.toml").write_text(block, "utf-8")
        assert Settings.load("example.toml").model_fields_set >= tomllib.loads(block).keys()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    links = re.findall(r"\]\(([^)#]+)", index.read_text("utf-8"))
    assert {index.parent / link for link in links} == set(PAGES[1:]) - {index}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_and_options_that_a_page_shows_exist(page):
    shell = "".join(blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"(?:^ *|bin/)pswsoap ([a-z-][^#|&\n]*)", shell, re.M)
    for line in lines + re.findall(r"`pswsoap ([^`]*)`", page.read_text("utf-8")):
        command, words = COMMAND, line.split()
        while words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words.pop(0)]
        assert command is not COMMAND or not words[0].islower() or words[0][0] == "-", line
        known = {"--help"}.union(*(each.opts + each.secondary_opts for each in command.params))
        assert {word for word in words if word.startswith("--")} <= known, line
