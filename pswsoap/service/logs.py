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

from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

log = logging.getLogger(__name__)

_MOST_WAITING = 10_000  # lines
_LAST_WORDS_SECONDS = 2
_LINE_BYTES = 4096  # a pipe keeps this much in one piece, though other processes write to it too
_STDERR = 2
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonFormatter(logging.Formatter):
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
    """As JSON, with its longest values halved until it fits. A trace keeps its inner end."""
    while len(line := json.dumps(entry, default=str)) >= _LINE_BYTES:
        name, value = max(entry.items(), key=lambda item: len(json.dumps(item[1], default=str)))
        if len(text := str(value)) < 20:
            break
        if isinstance(value, list) and len(value) > 1:
            entry[name] = value[len(value) // 2 :]
        else:
            entry[name] = text[: len(text) // 2] + "..."
    return line


class Outlet:
    """A stream that takes a line at once, or drops it. A thread of its own does the waiting.

    It writes to the descriptor: blocked in `sys.stderr`, it would hold a lock that exiting needs.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._waiting: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self.dropped = self._untold = 0
        threading.Thread(target=self._pour, name="log", daemon=True).start()

    def write(self, line: str) -> None:
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(line)
        else:
            self._count_dropped()

    def drain(self) -> None:
        """Wait a little for the lines so far to be written."""
        self._waiting.put(reached := threading.Event())
        reached.wait(_LAST_WORDS_SECONDS)

    def _pour(self) -> None:
        while True:
            line = self._waiting.get()
            if isinstance(line, threading.Event):
                line.set()
            elif not self._send(line):
                self._count_dropped()
            elif self._untold and self._waiting.qsize() < _MOST_WAITING / 2:
                self._tell_dropped()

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
            self._untold += 1

    def _tell_dropped(self) -> None:
        with self._lock:
            count, self._untold = self._untold, 0
        # Not through the logger, whose level might hide it.
        record = log.makeRecord(
            log.name, logging.WARNING, "", 0, "Dropped log lines", (), None, extra={"lines": count}
        )
        self._send(JsonFormatter().format(record) + "\n")


class Dropped(Collector):
    def collect(self) -> list[CounterMetricFamily]:
        words = "Log lines that nobody read in time."
        count = _outlet.dropped if _outlet else 0
        return [CounterMetricFamily("pswsoap_log_lines_dropped", words, count)]


_outlet: Outlet | None = None


@atexit.register
def drain() -> None:
    if _outlet:
        _outlet.drain()


def configure(level: str) -> None:
    """Only our own loggers follow `level`: those of libraries dump requests when made verbose.

    A forked process calls this again, since the outlet's thread stays with the parent.
    """
    global _outlet
    _outlet = Outlet(_STDERR)
    handler = logging.StreamHandler(_outlet)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    set_level(level)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # its warnings quote what peers send


def set_level(level: str) -> None:
    logging.getLogger("pswsoap").setLevel(level.upper())
