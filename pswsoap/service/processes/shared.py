"""What a node's processes share outside the store. All of it is made before the fork.

Nothing here uses a lock, since a process that is killed or frozen could keep one for ever.
"""

import hashlib
import mmap
import os
import pickle
import secrets
import selectors
import socket
import struct
import zlib
from contextlib import suppress
from typing import Generic, NamedTuple, Self, TypeVar

from pswsoap.addresses import split_address
from pswsoap.endpoints.access import FailureRecord, Throttle
from pswsoap.endpoints.hosting import bind
from pswsoap.settings import Settings

T = TypeVar("T")

_HEADER = struct.Struct("QQ")  # the length and the checksum of a shared value
_PIPE_READ_BYTES = 64 * 1024
_ENTRY = struct.Struct("16sqd")  # the digest of a throttle's key, and its record
_BUCKET_BYTES = 8 * _ENTRY.size


class SharedValue(Generic[T]):
    """A value in shared memory that one process writes and any other reads, without waiting.

    It is double-buffered. The first byte counts the writes, and so says which buffer is current.
    It changes only after the other buffer is filled, so a writer that dies leaves a whole value.
    """

    def __init__(self, value: T, capacity: int = 32 * 2**20) -> None:
        self._capacity = capacity  # only the pages that are written take memory
        self._memory = mmap.mmap(-1, 1 + 2 * capacity)
        self._last_read = (b"", value)
        self.write(value)

    def write(self, value: T) -> None:
        data = pickle.dumps(value)
        buffer = _HEADER.pack(len(data), zlib.crc32(data)) + data
        if len(buffer) > self._capacity:
            raise ValueError(f"{len(buffer)} bytes do not fit in the shared memory")
        writes = (self._memory[0] + 1) % 256
        start = self._offset(writes)
        self._memory[start : start + len(buffer)] = buffer
        self._memory[0] = writes

    def read(self) -> T:
        data, (known, value) = self._current(), self._last_read
        if data != known:
            value = pickle.loads(data)
            self._last_read = (data, value)
        return value

    def _current(self) -> bytes:
        while True:
            writes = self._memory[0]
            length, checksum = _HEADER.unpack_from(self._memory, self._offset(writes))
            start = self._offset(writes) + _HEADER.size
            data = self._memory[start : start + length]
            if self._memory[0] == writes and zlib.crc32(data) == checksum:
                return data

    def _offset(self, writes: int) -> int:
        return 1 + writes % 2 * self._capacity


class WakePipe:
    """A pipe of short lines that wake one process. It outlasts the process that reads it.

    A line only hastens what a timer would bring, so one that finds the pipe full is dropped.
    """

    def __init__(self) -> None:
        self._reading, self._writing = os.pipe()
        os.set_blocking(self._writing, False)
        self._selector = selectors.PollSelector()
        self._selector.register(self._reading, selectors.EVENT_READ)
        self._unfinished = b""

    def send(self, line: str) -> None:
        """Write a line without waiting. Up to 512 bytes stay in one piece, whoever else writes."""
        with suppress(BlockingIOError):
            os.write(self._writing, f"{line}\n".encode())

    def receive(self, seconds: float) -> list[str]:
        """Wait at most this long for lines, and return them without duplicates."""
        if not self._selector.select(seconds):
            return []
        data = self._unfinished + os.read(self._reading, _PIPE_READ_BYTES)
        *lines, self._unfinished = data.split(b"\n")
        return [line.decode(errors="replace") for line in dict.fromkeys(lines)]


class Throttles(NamedTuple):
    """The counts of failed logons, one for each kind of logon."""

    partners: Throttle
    callbacks: Throttle
    console: Throttle

    @classmethod
    def for_listeners(cls, count: int) -> Self:
        kind = SharedThrottle if count > 1 else Throttle
        return cls(kind(), kind(), kind())


class SharedThrottle(Throttle):
    """One count of failed logons for all of a node's listeners: a hash table in shared memory.

    A full bucket forgets its oldest entry. With no lock, two failures at once may count as one.
    """

    def __init__(self, buckets: int = 2048) -> None:
        self._buckets = buckets
        self._memory = mmap.mmap(-1, buckets * _BUCKET_BYTES)
        self._secret = secrets.token_bytes(32)

    def recall(self, key: tuple[str, str]) -> FailureRecord | None:
        digest = self._digest(key)
        found, *record = _ENTRY.unpack_from(self._memory, self._offset(digest))
        return FailureRecord(*record) if found == digest else None

    def remember(self, key: tuple[str, str], record: FailureRecord) -> None:
        digest = self._digest(key)
        self._write(digest, _ENTRY.pack(digest, record.failures, record.next_turn))

    def forget(self, key: tuple[str, str]) -> None:
        if self.recall(key):
            self._write(self._digest(key), bytes(_ENTRY.size))

    def _digest(self, key: tuple[str, str]) -> bytes:
        return hashlib.blake2b(ascii(key).encode(), digest_size=16, key=self._secret).digest()

    def _offset(self, digest: bytes) -> int:
        """Find this key's entry, or else the one that it would replace."""
        start = int.from_bytes(digest) % self._buckets * _BUCKET_BYTES
        bucket = list(_ENTRY.iter_unpack(self._memory[start : start + _BUCKET_BYTES]))
        best = min(bucket, key=lambda entry: (entry[0] != digest, entry[2]))
        return start + bucket.index(best) * _ENTRY.size

    def _write(self, digest: bytes, entry: bytes) -> None:
        place = self._offset(digest)
        self._memory[place : place + _ENTRY.size] = entry


class Ports:
    """The sockets and the certificate of a node's listeners.

    The supervisor holds them too, so that callers wait while a listener is being replaced.
    """

    def __init__(self, settings: Settings) -> None:
        self.tls = settings.tls_context()
        self.http = bind(*split_address(settings.server.listen))
        self.callback_tcp: socket.socket | None = None
        self.submit_tcp: socket.socket | None = None
        try:
            self.callback_tcp = _bind_if_set(settings.callbacks.tcp_listen)
            self.submit_tcp = _bind_if_set(settings.server.tcp_listen)
        except BaseException:
            self.close()
            raise

    def refuse(self) -> None:
        """Turn callers away until a listener starts, and keep the ports."""
        self.http = _rebind(self.http)
        self.callback_tcp = self.callback_tcp and _rebind(self.callback_tcp)
        self.submit_tcp = self.submit_tcp and _rebind(self.submit_tcp)

    def close(self) -> None:
        for port in filter(None, (self.http, self.callback_tcp, self.submit_tcp)):
            port.close()


def _bind_if_set(address: str | None) -> socket.socket | None:
    return bind(*split_address(address)) if address else None


def _rebind(old: socket.socket) -> socket.socket:
    host, port = old.getsockname()[:2]
    old.close()
    return bind(host, port)
