import random
import zipfile

import pytest

from tests.support import commands
from tests.support.harness import InstalledRelay

PICTURE = b"\x89PNG\r\n\x1a\n" + random.Random(0).randbytes(20_000)


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "archive.zip"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("picture.png", PICTURE)
    return path


@pytest.fixture
def service(simulator, sqlite_url):
    commands.configure(simulator, sqlite_url, partners={"erp": {"password": "secret"}})
    with InstalledRelay().start() as node:
        yield node
