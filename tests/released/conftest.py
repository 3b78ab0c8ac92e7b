import os
import subprocess
from pathlib import Path

import pytest

from tests.support import fork_server

FIRST, LAST = "a196d8d", "7cf01f4"


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """By commit, an environment in which `pswsoap` is that release, from git's history."""
    folders = {commit: tmp_path_factory.mktemp(commit) for commit in (FIRST, LAST)}
    for commit, folder in folders.items():
        git = ["git", "-C", Path(__file__).parents[2], "archive", commit, "pswsoap", "wsdl"]
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)

    def environment(commit):
        return os.environ | {"PYTHONPATH": str(folders[commit])}

    with fork_server.serving(environment(FIRST)), fork_server.serving(environment(LAST)):
        yield environment


@pytest.fixture
def from_template():
    return False
