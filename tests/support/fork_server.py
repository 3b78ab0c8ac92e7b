"""Start the installed command by forking a process that has already imported the package.

Imports are most of what a command costs. It is still a process of its own, with its own folder,
environment, signals and exit status. This file is also the server's program.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PRELOADED = [
    "pswsoap.cli.commands",
    "pswsoap.console",
    "pswsoap.service.service",
    "pswsoap.service.processes.supervisor",
    "alembic.command",
    "psycopg",
]
_READ_AT_START = ("PYTHON", "LANG", "LC_", "TZ")  # variables that come too late after a fork

_servers = {}


@contextmanager
def serving(environment):
    """Within this, `start` forks the commands whose Python would start as in `environment`."""
    with _Server(dict(environment)) as _servers[_key(environment)]:
        yield
    del _servers[_key(environment)]


def start(command, *, stdin, stdout, stderr, cwd=".", env=None, **more):
    """Like `subprocess.Popen`, which it falls back on. The three streams are open files."""
    environment = dict(env or os.environ)
    server = _servers.get(_key(environment))
    if more or not server:
        streams = {"stdin": stdin, "stdout": stdout, "stderr": stderr}
        return subprocess.Popen(command, cwd=cwd, env=env, **streams, **more)
    ours, theirs = socket.socketpair()
    with theirs:
        server.send([each.fileno() for each in (theirs, stdin, stdout, stderr)])
    ours.sendall(json.dumps([command, str(Path(cwd).absolute()), environment]).encode())
    ours.shutdown(socket.SHUT_WR)
    return _Forked(command, ours)


def _key(environment):
    return frozenset(item for item in environment.items() if item[0].startswith(_READ_AT_START))


class _Server(ExitStack):
    """The process that forks. It starts when it is first needed, and ends with its socket."""

    def __init__(self, environment):
        super().__init__()
        self._environment, self._socket, self._lock = environment, None, threading.Lock()

    def send(self, descriptors):
        with self._lock:
            if not self._socket:
                self._socket, theirs = socket.socketpair()
                with theirs:
                    command = [sys.executable, "-P", __file__, str(theirs.fileno())]
                    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
                    options = {"env": self._environment, "pass_fds": [theirs.fileno()], **streams}
                    self.enter_context(subprocess.Popen(command, **options))
                self.enter_context(self._socket)
            socket.send_fds(self._socket, [b"."], descriptors)


class _Forked:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, command, channel):
        self.args, self.returncode, self._channel = command, None, channel
        self.pid = _receive(channel)

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            readable = select.poll()
            readable.register(self._channel, select.POLLIN)
            if not readable.poll(timeout and timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._channel:
                self.returncode = _receive(self._channel)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _receive(channel):
    data = channel.recv(4, socket.MSG_WAITALL)
    assert data, "the fork server has ended"
    return int.from_bytes(data, signed=True)


def _serve(requests):
    """Fork twice for each request: the command, and a parent that reports its id and its end.

    Only the command returns, with its channel's request.
    """
    signal.signal(signal.SIGCHLD, lambda *_: os.wait())
    while (descriptors := socket.recv_fds(requests, 1, 4)[1]) and os.fork():
        for descriptor in descriptors:
            os.close(descriptor)
    requests.close()
    if not descriptors:
        os._exit(0)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with socket.socket(fileno=descriptors[0]) as channel, channel.makefile("rb") as file:
        request = json.load(file)
        if pid := os.fork():
            with suppress(OSError):
                channel.sendall(pid.to_bytes(4))
                status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                channel.sendall(status.to_bytes(4, signed=True))
            os._exit(0)
    for standard, descriptor in enumerate(descriptors[1:]):
        os.dup2(descriptor, standard)
        os.close(descriptor)
    return request


if __name__ == "__main__":
    gc.disable()
    for name in _PRELOADED:
        with suppress(ModuleNotFoundError):  # an earlier release may not have it
            importlib.import_module(name)
    gc.freeze()
    gc.enable()
    sys.argv, folder, variables = _serve(socket.socket(fileno=int(sys.argv[1])))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    runpy.run_path(sys.argv[0], run_name="__main__")
