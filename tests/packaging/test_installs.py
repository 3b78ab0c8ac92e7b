import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.commands import call

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, so that this is proved whole too."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """Those of a new virtual environment. Its first installation brings the dependencies."""
    folder = tmp_path_factory.mktemp("venv")
    call(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.fixture
def git_url():
    return f"git+{ROOT.as_uri()}"


def test_the_wheel_holds_the_contracts_and_every_other_file_of_the_package(wheel):
    tracked = call("git", "ls-files", "pswsoap", "wsdl", cwd=ROOT).stdout.split()
    wanted = {name if name.startswith("pswsoap/") else f"pswsoap/{name}" for name in tracked}
    assert {"pswsoap/py.typed", "pswsoap/wsdl/receive.wsdl"} <= wanted
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_demo_passes_in_an_empty_folder(source, request, scripts, tmp_path):
    call(scripts / "pip", "uninstall", "--yes", "pswsoap")
    assert not (scripts / "pswsoap").exists()
    call(scripts / "pip", "install", "--quiet", request.getfixturevalue(source))
    empty = tmp_path / "empty"
    empty.mkdir()
    output = call(scripts / "pswsoap", "demo", cwd=empty).stdout
    assert "Nothing was lost, sent twice or altered." in output
    assert not list(empty.iterdir())
