"""Install the project for its tests, with each dependency at the lowest version that it allows."""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    # FastAPI must be as old as Starlette, and an installer would try each release down to it.
    fastapi = [each for each in extras["test"] if each.startswith("fastapi")]
    needed = [*project["dependencies"], *extras["postgres"], *fastapi]
    # click must be as old as typer, which otherwise loses the help of arguments.
    return ["click<8.4", *(requirement.replace(">=", "==", 1) for requirement in needed)]


if __name__ == "__main__":
    install = [sys.executable, "-m", "uv", "pip", "install", "--quiet"]
    install += ["--reinstall-package", "pswsoap", f"{ROOT}[test]", *floors()]
    sys.exit(subprocess.call(install))
