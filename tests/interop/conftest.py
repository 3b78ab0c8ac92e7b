import random
import zipfile

import pytest

from tests.support import commands

PICTURE = b"\x89PNG\r\n\x1a\n" + random.Random(0).randbytes(20_000)


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "archive.zip"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("picture.png", PICTURE)
    return path


@pytest.fixture
def service(simulator):
    commands.write_config(
        gateway=commands.gateway_section(simulator),
        server={"listen": "127.0.0.1:0"},
        partners={"erp": {"password": "secret"}},
    )
    with commands.serve() as running:
        yield running
