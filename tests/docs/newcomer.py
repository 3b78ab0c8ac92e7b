"""A reader who does what a page says, and checks that they see what it shows.

- A block after "Save this as `FILE`:" or "Add this to `FILE`…:" is written to that file.
- An `sh` block is run. After "leave it running:", it gets a terminal of its own.
- A `text` block must appear in the last command's output, or in one of those terminals.
  Its "…" stands for anything, and the width of a space does not count.

Only the ports are changed, to free ones.
"""

import os
import re
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from pswsoap.testing import wait_until
from tests.support.commands import PSWSOAP, Running, free_port

_STEP = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)^```", re.M | re.S)
_PATIENCE = 60


class Newcomer(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._ports = defaultdict(free_port)
        self.url = f"http://127.0.0.1:{self._ports['8080']}"
        self.printed = self.complained = ""
        """The last command's standard output and standard error."""
        self.statuses = []
        self._terminals = []
        path = os.pathsep.join([str(Path(PSWSOAP).parent), os.environ["PATH"]])
        self._shell = {"cwd": folder, "env": {**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1"}}

    def follow(self, text):
        self.statuses.clear()
        text = re.sub(r"(?<=127\.0\.0\.1:)80[89]\d", lambda port: str(self._ports[port[0]]), text)
        for lead, language, block in _STEP.findall(text):
            if file := re.search(r"(?:Save this as|Add this to) `(.*?)`", lead):
                self._write(file[1], block)
            elif language == "text":
                self.sees(block)
            else:
                assert language == "sh", f"what is the reader to do with this?\n{block}"
                (self._start if lead.endswith("leave it running:") else self.run)(block)

    def run(self, script):
        done = subprocess.run(
            ["bash", "-ec", script], capture_output=True, timeout=_PATIENCE, **self._shell
        )
        self.printed, self.complained = done.stdout.decode(), done.stderr.decode()
        self.statuses.append(done.returncode)

    def sees(self, shown):
        pieces = (r"\s+".join(map(re.escape, piece.split())) for piece in shown.split("…"))
        pattern = re.compile(".*".join(pieces), re.S)
        try:
            wait_until(lambda: any(map(pattern.search, self._screens())), _PATIENCE)
        except BaseException as error:
            error.add_note("\n".join([f"The page shows:\n{shown}\nOn screen:", *self._screens()]))
            raise

    def _screens(self):
        return [self.printed, self.complained, *(each.output for each in self._terminals)]

    def _write(self, name, block):
        with (self.folder / name).open("a", encoding="utf-8") as file:
            file.write(block)
        if name == "pswsoap.toml" and self._terminals:
            self._terminals[0].reload()

    def _start(self, command):
        terminal = Running("-c", f"exec {command}", program="bash", **self._shell)
        self._terminals.append(self.enter_context(terminal))
