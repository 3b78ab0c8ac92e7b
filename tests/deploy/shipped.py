"""The files in docs/deploy, and the programs that they are written for."""

import os
import shutil
import subprocess
from pathlib import Path

import yaml

DOCS = Path(__file__).parents[2] / "docs"
SHIPPED = DOCS / "deploy"
GROUPS = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
ALERTS = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}


def program(name):
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    assert found, f"{name} is missing; .ci/run names the Debian packages"
    return found


def call(name, *arguments, **options):
    """Return all that the program prints. It must succeed."""
    command = [program(name), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def adapted(name, replacements):
    """A shipped file, with the paths and ports of this test."""
    text = (SHIPPED / name).read_text()
    for old, new in replacements.items():
        assert old in text, old
        text = text.replace(old, str(new))
    return text
