import pytest

from tests.sheets.libreoffice import LibreOffice


@pytest.fixture(scope="session")
def libreoffice(tmp_path_factory):
    return LibreOffice(tmp_path_factory.mktemp("libreoffice"))
