"""Run the `pswsoap` command, and other programs, and write the settings that it reads."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sysconfig
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from typer.testing import CliRunner

from pswsoap import cli
from pswsoap.testing import wait_until
from tests.support import fork_server
from tests.support.relay import PASSWORD, PATIENCE

PSWSOAP = str(Path(sysconfig.get_path("scripts")) / "pswsoap")


def invoke(*arguments, status=None, **options):
    """Run a command in this process, which is quick. With `status`, it must end with that."""
    done = CliRunner().invoke(cli.app, [*map(str, arguments)], catch_exceptions=False, **options)
    assert status in (None, done.exit_code), done.output
    return done


def look(*arguments):
    """Like `rows`, but in this process: for a test that only wants to see what is stored."""
    printed = invoke(*arguments, "--json", status=0).stdout
    return [json.loads(line) for line in printed.splitlines()]


def run(*arguments, **options):
    """Run the installed command in a new interpreter, whose imports take most of a second."""
    command = [PSWSOAP, *map(str, arguments)]
    options.setdefault("input", "")
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, **options)


def run_forked(*arguments, input="", **options):  # noqa: A002
    """Like `run`, but with the imports already made."""
    with ExitStack() as stack:
        stdin, stdout, stderr = (stack.enter_context(_temporary_file()) for _ in range(3))
        stdin.write(input)
        stdin.seek(0)
        command = [PSWSOAP, *map(str, arguments)]
        process = fork_server.start(command, stdin=stdin, stdout=stdout, stderr=stderr, **options)
        stack.callback(process.kill)
        status = process.wait(150)
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(command, status, stdout.read(), stderr.read())


def _temporary_file():
    return tempfile.TemporaryFile("w+", encoding="utf-8")


def rows(*arguments, status=0, **options):
    """Run with --json, and return the objects that it printed."""
    done = run_forked(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def find_program(name):
    """A missing program fails the test, so that nothing is skipped unseen."""
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    assert found, (
        f"{name} is not installed; docs/explanation/contributing.md says what the checks need"
    )
    return found


def call(program, *arguments, **options):
    """Run another program, which must succeed, and return the finished process."""
    command = [find_program(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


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


def usual_sections(simulator=None, store_url=None, **changes):
    """The settings of a service on a free port, with the partner `erp` unless others are given.

    A keyword adds to the section of that name.
    """
    sections = {"server": {"listen": "127.0.0.1:0"}}
    if simulator:
        sections["gateway"] = gateway_section(simulator)
    if store_url:
        sections["store"] = {"url": store_url}
    changes.setdefault("partners", {"erp": {"password": PASSWORD}})
    return sections | {name: sections.get(name, {}) | keys for name, keys in changes.items()}


def configure(simulator=None, store_url=None, **changes):
    """Write `usual_sections` to the file that the commands read by default."""
    write_config(**usual_sections(simulator, store_url, **changes))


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
    """A command, or another `program`, that runs until it is stopped. It prints to `output`."""

    def __init__(self, *arguments, program=PSWSOAP, under=(), cwd=".", **options):
        command = [*under, program, *map(str, arguments)]
        can_fork = command[0] == PSWSOAP and options.keys() <= {"env"}
        start = fork_server.start if can_fork else subprocess.Popen
        with (
            tempfile.NamedTemporaryFile(dir=cwd, suffix=".log", delete=False) as log,
            Path(os.devnull).open("rb") as nothing,
        ):
            self._log = Path(log.name).absolute()
            streams = {"stdin": nothing, "stdout": log, "stderr": log}
            self.process = start(command, cwd=cwd, **streams | options)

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

    def reload(self, answer="Reloaded the settings"):
        """Send SIGHUP, and return once the service has printed `answer` one more time."""
        before = self.output.count(answer)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.output.count(answer) > before, PATIENCE)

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
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                parent = psutil.Process(self.process.pid)
                return [parent, *parent.children()]
        return []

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
