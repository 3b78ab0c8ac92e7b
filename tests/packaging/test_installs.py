import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.timeout(900)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, so that this is proved whole too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture
def git_url():
    return f"git+{ROOT.as_uri()}"


def test_the_wheel_holds_the_contracts_and_every_other_file_of_the_package(wheel):
    tracked = run("git", "ls-files", "pswsoap", "wsdl", cwd=ROOT).split()
    wanted = {name if name.startswith("pswsoap/") else f"pswsoap/{name}" for name in tracked}
    assert {"pswsoap/py.typed", "pswsoap/wsdl/receive.wsdl"} <= wanted
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_demo_passes_in_an_empty_folder(source, request, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", "--quiet", request.getfixturevalue(source))
    empty = tmp_path / "empty"
    empty.mkdir()
    output = run(tmp_path / "venv/bin/pswsoap", "demo", cwd=empty)
    assert "Nothing was lost, sent twice or altered." in output
    assert not list(empty.iterdir())
