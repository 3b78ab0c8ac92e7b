"""The files in docs/deploy, and the programs that they are written for."""

from pathlib import Path

import yaml

from tests.support import commands

DOCS = Path(__file__).parents[2] / "docs"
SHIPPED = DOCS / "deploy"
GROUPS = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
ALERTS = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}


def call(program, *arguments, **options):
    """Return all that the program prints. It must succeed."""
    done = commands.call(program, *arguments, **options)
    return done.stdout + done.stderr


def adapted(name, replacements):
    """A shipped file, with the paths and ports of this test."""
    text = (SHIPPED / name).read_text()
    for old, new in replacements.items():
        assert old in text, old
        text = text.replace(old, str(new))
    return text
