"""Logs as one JSON object a line, with neither passwords nor message text. They never block."""

import atexit
import json
import logging
import os
import queue
import threading
import time
import traceback
from datetime import UTC, datetime

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 2
_LINE_BYTES = 4096  # a pipe keeps this much in one piece, though other processes write to it too
_STDERR = 2
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonFormatter(logging.Formatter):
    """Writes a record, with its `extra` fields, as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info and record.exc_info[1]:
            # An exception's own words may quote anything, so only its kind and place are logged.
            error = record.exc_info[1]
            frames = traceback.extract_tb(error.__traceback__)
            entry["error"] = type(error).__name__
            entry["trace"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return _fitted(entry)


def _fitted(entry: dict[str, object]) -> str:
    """Return an entry as JSON, halving its longest values until it fits in one write."""
    while len(line := json.dumps(entry, default=str)) >= _LINE_BYTES:
        name, value = max(entry.items(), key=lambda item: len(json.dumps(item[1], default=str)))
        if len(text := str(value)) < 20:
            break
        if isinstance(value, list) and len(value) > 1:
            entry[name] = value[len(value) // 2 :]  # a trace keeps its innermost frames
        else:
            entry[name] = text[: len(text) // 2] + "..."
    return line


class NonBlockingStream:
    """A stream that queues each line for a thread of its own, and drops it if the queue is full.

    It writes to the descriptor: blocked in `sys.stderr`, it would hold a lock that exiting needs.
    """

    def __init__(self, descriptor: int, most_waiting: int = 10_000) -> None:
        self._most_waiting = most_waiting
        self._descriptor = descriptor
        self._waiting: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self.dropped = self._unreported = 0
        threading.Thread(target=self._write_queued, name="log", daemon=True).start()

    def write(self, line: str) -> None:
        if self._waiting.qsize() < self._most_waiting:
            self._waiting.put(line)
        else:
            self._count_dropped()

    def drain(self) -> None:
        """Wait a little for the lines so far to be written."""
        self._waiting.put(reached := threading.Event())
        reached.wait(_DRAIN_SECONDS)

    def _write_queued(self) -> None:
        while True:
            line = self._waiting.get()
            if isinstance(line, threading.Event):
                line.set()
            elif not self._send(line):
                self._count_dropped()
            elif self._unreported and self._waiting.qsize() < self._most_waiting / 2:
                self._report_dropped()

    def _send(self, line: str) -> bool:
        rest = line.encode()
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:
                time.sleep(0.05)
            except OSError:
                return False
        return True

    def _count_dropped(self) -> None:
        with self._lock:
            self.dropped += 1
            self._unreported += 1

    def _report_dropped(self) -> None:
        with self._lock:
            count, self._unreported = self._unreported, 0
        # Not through the logger, whose level might hide it.
        record = log.makeRecord(
            log.name, logging.WARNING, "", 0, "Dropped log lines", (), None, extra={"lines": count}
        )
        self._send(JsonFormatter().format(record) + "\n")


_stream: NonBlockingStream | None = None


def dropped_lines() -> int:
    """Return how many lines this process has dropped, because nobody read them in time."""
    return _stream.dropped if _stream else 0


@atexit.register
def drain() -> None:
    """Give the queued lines a moment to be written, before the process ends."""
    if _stream:
        _stream.drain()


def configure(level: str) -> None:
    """Send this process's logs to standard error, as JSON.

    Only our own loggers follow `level`: those of libraries dump requests when made verbose.
    A forked process calls this again, since the stream's thread stays with the parent.
    """
    global _stream
    _stream = NonBlockingStream(_STDERR)
    handler = logging.StreamHandler(_stream)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    set_level(level)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # its warnings quote what peers send


def set_level(level: str) -> None:
    logging.getLogger("pswsoap").setLevel(level.upper())
