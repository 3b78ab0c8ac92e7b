"""The settings that the Containerfile and the compose file give are ones that the service takes."""

import json
import re
from pathlib import Path

import pytest

from pswsoap.settings import Settings
from tests.support import commands

SHIPPED = Path(__file__).parents[2] / "docs" / "deploy"
CONTAINERFILE = (SHIPPED / "Containerfile").read_text()
COMPOSE = (SHIPPED / "compose.yml").read_text()
STORE = "postgresql://pswsoap:secret@postgres/pswsoap"


@pytest.mark.parametrize("composed", [False, True], ids=["the image", "compose"])
def test_they_go_with_the_file_that_init_writes(composed, monkeypatch, tmp_path):
    def here(path):
        return path.replace("/etc/pswsoap", str(tmp_path))

    command, option, file = json.loads(re.search(r"^CMD (.*)", CONTAINERFILE, re.M)[1])
    assert (command, option) == ("serve", "--config")
    commands.invoke("init", "--yes", option, here(file), status=0)
    Path("store-url").write_text(STORE + "\n")
    for name, value in re.findall(
        r"(PSWSOAP_\w+)(?:=|: )(\S+)", CONTAINERFILE + COMPOSE * composed
    ):
        monkeypatch.setenv(name, here(value))

    settings = Settings.load(here(file))
    settings.require_guards()
    (port,) = re.findall(r"^EXPOSE (\d+)", CONTAINERFILE, re.M)
    assert settings.server.listen == f"0.0.0.0:{port}"
    assert settings.store.url.get_secret_value() == (
        STORE if composed else f"sqlite:///{tmp_path}/pswsoap.db"
    )
