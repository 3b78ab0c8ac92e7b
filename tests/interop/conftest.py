import random
import zipfile

import pytest

PICTURE = b"\x89PNG\r\n\x1a\n" + random.Random(0).randbytes(20_000)


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "archive.zip"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("picture.png", PICTURE)
    return path
