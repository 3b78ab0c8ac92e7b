"""Debian's Kannel as a relay over plain HTTP, and its dialect for the whole loop."""

import re
import secrets
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from tests.benchmarks import loop, rig
from tests.support.commands import find_program, free_port

_NUMBER = re.compile(rb"[?&]to=(\d+)")


class Kannel:
    acknowledgement = b"Thanks"

    def __init__(self, peers_port):
        self.submit_port, self.report_port, self._box_port = (free_port() for _ in range(3))
        self._peers = f"http://127.0.0.1:{peers_port}"
        self._logon = {"username": "bench", "password": secrets.token_hex(8)}

    @contextmanager
    def running(self):
        with tempfile.TemporaryDirectory(dir=".") as folder:
            Path(folder, "kannel.conf").write_text(self._configuration())
            with (
                _box("bearerbox", folder, self._box_port, self.report_port),
                _box("smsbox", folder, self.submit_port),
            ):
                yield self

    def submission(self, numbers):
        (number,) = numbers
        return self._get(
            "/cgi-bin/sendsms",
            number,
            text=rig.TEXT.format(int(number[-6:])),
            charset="UTF-8",
            **{"dlr-url": f"{self._peers}{loop.PARTNER_PATH}?to={number}"},
        )

    def report(self, number, reference):
        return self._get("/", number, text="DELIVRD", **{"dlr-mid": reference})

    def taken(self, answer):
        return int(answer.startswith((b"0: Accepted", b"3: Queued", b"Sent")))

    def receivers(self, head, body):
        return _NUMBER.findall(head)

    def acceptance(self, body, references):
        return f"Taken as {references[0]}".encode()

    def _get(self, path, number, **fields):
        query = urlencode({**self._logon, "from": "Acme", "to": number, "dlr-mask": 1, **fields})
        return f"GET {path}?{query} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()

    def _configuration(self):
        groups = {
            "core": {
                "admin-interface": "127.0.0.1",
                "admin-port": free_port(),
                "admin-password": secrets.token_hex(8),
                "smsbox-interface": "127.0.0.1",
                "smsbox-port": self._box_port,
                "store-type": "file",
                "store-location": "messages",
                "dlr-storage": "internal",
            },
            "smsc": {
                "smsc": "http",
                "system-type": "generic",
                "smsc-id": "stub",
                # Kannel opens this port on every address, and has no setting against that.
                "port": self.report_port,
                "connect-allow-ip": "127.0.0.1",
                **{f"smsc-{name}": value for name, value in self._logon.items()},
                "send-url": f"{self._peers}/gateway?from=%P&to=%p&text=%b",
                "status-success-regex": "^Taken",
                "generic-foreign-id-regex": "as ([0-9a-f]+)",
                "max-pending-submits": loop.CONNECTIONS,
            },
            "smsbox": {
                "bearerbox-host": "127.0.0.1",
                "sendsms-interface": "127.0.0.1",
                "sendsms-port": self.submit_port,
            },
            "sendsms-user": self._logon,
        }
        return "\n".join(
            f"group = {name}\n" + "".join(f'{key} = "{value}"\n' for key, value in values.items())
            for name, values in groups.items()
        )


def _box(name, folder, *ports):
    return rig.listening(
        ports, "--verbosity", 4, "kannel.conf", program=find_program(name), cwd=folder
    )
