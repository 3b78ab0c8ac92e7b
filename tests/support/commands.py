"""The installed `pswsoap` command, run as real processes."""

import json
import signal
import socket
import subprocess
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from pswsoap.testing import wait_until

PSWSOAP = str(Path(sysconfig.get_path("scripts")) / "pswsoap")


def run(*arguments, **options):
    command = [PSWSOAP, *map(str, arguments)]
    options.setdefault("input", "")
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, **options)


def rows(*arguments, status=0, **options):
    """Run with --json, and return the objects that it printed."""
    done = run(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def free_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


def gateway_section(simulator, *transports, **more):
    routes = [route.model_dump(exclude_defaults=True) for route in simulator.routes(*transports)]
    return {
        "username": simulator.username,
        "password": simulator.password,
        "routes": routes,
        **more,
    }


def write_config(path="pswsoap.toml", **sections):
    Path(path).write_text(
        "".join(f"{name} = {_toml(values)}\n" for name, values in sections.items()), "utf-8"
    )
    return path


def _toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {_toml(inner)}" for key, inner in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Running:
    """A command that runs until it is stopped. `output` is all that it has printed."""

    def __init__(self, *arguments, under=(), **options):
        with tempfile.NamedTemporaryFile(dir=".", suffix=".log", delete=False) as log:
            self._log = Path(log.name).absolute()
            command = [*under, PSWSOAP, *map(str, arguments)]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )

    @property
    def output(self):
        return self._log.read_text("utf-8", "replace")

    def wait_for(self, words):
        try:
            wait_until(lambda: words in self.output or self.process.poll() is not None, 90)
            assert words in self.output, self.output
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(90)

    def kill(self):
        """Kill the parent alone. Its children must follow by themselves."""
        family = self.family()
        self.process.kill()
        self.process.wait()
        wait_until(lambda: not any(map(is_alive, family)), 30)

    def family(self):
        """The process and its children."""
        if self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children()]

    def logged(self, message):
        lines = (line for line in self.output.splitlines() if f'"message": "{message}' in line)
        return [json.loads(line) for line in lines]

    def child(self, role):
        """The id of the latest process to be started for this role."""
        started = self.logged("Started a process")
        return [each["pid"] for each in started if role in each["role"]][-1]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()


def serve(*arguments, **options):
    """Start `pswsoap serve`, and return once it listens, with its `url` and `tcp_url`."""
    running = Running("serve", *arguments, **options).wait_for('"message": "Listening"')
    (entry,) = running.logged("Listening")
    running.url, running.tcp_url = entry["url"], entry["tcp"]
    return running
