"""A power cut loses what has not been flushed, which `kill -9` does not.

A real node runs under strace, on a new store. For each answer, attempt and push that it began to
send, the files are rebuilt from only what had been flushed by then, and SQLite opens those.
"""

import re
import sqlite3
import tempfile
from collections import Counter, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support import commands, strace
from tests.support.relay import PASSWORD, PATIENCE, wait_until

pytestmark = pytest.mark.slow

SENDS = ("write", "writev", "sendto", "sendmsg")
FLUSHES = ("fsync", "fdatasync")
TRACED = ",".join((*SENDS, *FLUSHES, "pwrite64", "ftruncate", "openat", "?unlink", "unlinkat"))
STORE_FILE = re.compile(r"pswsoap\.db(-wal|-journal)?(?=[\">]|$)")
NUMBERS = [f"479{n:07}" for n in range(1000, 1020)]
FORM = "application/x-www-form-urlencoded"
REQUESTS = {
    "submission": f"/?USER=erp&PW={PASSWORD}&TXT=Hei&RCV={{}}",
    "callback": "/callbacks/form?RCV=26112&TXT=Ja&SND={}",
}
MUST_BE_STORED = {
    "submission": "SELECT receiver FROM messages",
    "attempt": "SELECT receiver FROM messages WHERE status = 'sending'",
    "callback": "SELECT number FROM events",
    "push": "SELECT number FROM events",
}


class Disk:
    """Keeps a write once its file is flushed, and a file's name once its folder is."""

    def __init__(self):
        self.names, self.flushed_names = {}, {}
        self.unflushed = defaultdict(list)

    def apply(self, call):
        if call.name in FLUSHES:
            self._flush(call)
        elif call.name in ("pwrite64", "ftruncate"):
            if STORE_FILE.search(call.target):
                self.unflushed[Path(call.target).name].append(call)
        elif call.name not in SENDS and (name := STORE_FILE.search(call.text)):
            if call.name != "openat":
                del self.names[name[0]]
                self.unflushed[name[0]].clear()
            elif "O_CREAT" in call.text:
                self.names.setdefault(name[0], bytearray())

    def _flush(self, flush):
        if flush.target == str(Path.cwd()):
            self.flushed_names = dict(self.names)
        name = Path(flush.target).name
        while self.unflushed[name] and self.unflushed[name][0].ended < flush.began:
            call, content = self.unflushed[name].pop(0), self.names[name]
            offset = int(re.search(r"(\d+)\) += \d+$", call.text)[1])
            content += bytes(max(0, offset - len(content)))
            end = offset + len(call.data) if call.name == "pwrite64" else None
            content[offset:end] = call.data

    def after_a_power_cut(self, query):
        with tempfile.TemporaryDirectory(dir=".") as folder:
            for name, content in self.flushed_names.items():
                Path(folder, name).write_bytes(content)
            with closing(sqlite3.connect(Path(folder, "pswsoap.db"))) as store:
                store.execute("PRAGMA synchronous=OFF")
                is_begun = store.execute("SELECT * FROM sqlite_master").fetchone()
                return {number for (number,) in store.execute(query)} if is_begun else set()


def messages_sent(calls):
    """Each HTTP request and answer: the call that sent its first byte, and all its bytes."""
    sent, latest = [], {}
    for call in calls:
        if call.name in SENDS and call.target.startswith("TCP"):
            if call.data.startswith((b"POST ", b"GET ", b"HTTP/1.1 ")):
                latest[call.target] = bytearray()
                sent.append((call, latest[call.target]))
            latest[call.target] += call.data
    return sent


@pytest.mark.parametrize(("processes", "secret_text"), [(1, False), (4, False), (3, True)])
def test_nothing_is_answered_or_sent_before_it_is_flushed(
    simulator, partner, processes, secret_text
):
    def ask(kind, number):
        connection = HTTPConnection(urlsplit(node.url).netloc, timeout=PATIENCE)
        stack.callback(connection.close)  # not before the end, so that its port names it
        connection.connect()
        callers[connection.sock.getsockname()[1]] = kind, number
        path, _, form = REQUESTS[kind].format(number).partition("?")
        connection.request("POST", path, form, {"Content-Type": FORM})
        assert connection.getresponse().status == 200

    erp = {"password": PASSWORD, "receives": ["26112"], "deliver": partner.deliver()}
    partners = {"erp": erp | {"secret_text": secret_text}}
    url = "sqlite:///pswsoap.db"
    commands.configure(simulator, url, server={"processes": processes}, partners=partners)
    callers = {}
    with commands.serve(under=strace.command(TRACED)) as node, ExitStack() as stack:
        with ThreadPoolExecutor(4) as pool:
            asked = [pool.submit(ask, kind, number) for number in NUMBERS for kind in REQUESTS]
        assert not any(each.result() for each in asked)
        partner.taken(len(NUMBERS))
        wait_until(lambda: len(simulator.accepted) == len(NUMBERS))
        assert node.stop() == 0
    wait_until(lambda: strace.has_ended(node.process.pid))

    calls, promises = strace.calls(), []
    for call, data in messages_sent(calls):
        port = int(re.search(r":(\d+)\]$", call.target)[1])
        if data.startswith(b"HTTP"):
            promises.append((call.began, *callers[port]))
        else:
            kind = "push" if port == urlsplit(partner.url).port else "attempt"
            promises += [(call.began, kind, each) for each in NUMBERS if each.encode() in data]
    assert Counter(kind for _, kind, _ in promises) == dict.fromkeys(MUST_BE_STORED, len(NUMBERS))

    disk, lost = Disk(), Counter()
    done = deque(sorted((call for call in calls if call.succeeded), key=lambda call: call.ended))
    for moment, kind, number in promises:
        while done[0].ended < moment:
            disk.apply(done.popleft())
        lost[kind] += number not in disk.after_a_power_cut(MUST_BE_STORED[kind])
    assert not +lost
