"""How each parser's time and peak memory grow with its input. Linux only.

    python -m tests.benchmarks.scaling

A ratio near 10 is linear. Memory is the growth of a fresh process's peak resident size, since
Python's own tracing cannot see libxml2's.
"""

import base64
import ctypes
import gzip
import os
import random
import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from pswsoap.adapters import xml
from pswsoap.adapters.reader import Frame, charset, read_document, read_form
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.endpoints.bodies import unpack
from pswsoap.model import archive
from tests.adapters.reader import samples as s

TEXT = "Blåbær til salgs, hent dem i dag. " * 4


def _callbacks(data):
    return xml.read_callbacks(read_document(data), data, 1000)


def _mms(data, content_type=""):
    document = read_document(data, content_type)
    (record,) = document.root.iter("{*}m")
    return read_base64(document.fields(record)["DATA"], "Data")


def _frame(data):
    frame = Frame("MSGLST", len(data))
    return any(frame.feed(data[at : at + 1460]) for at in range(0, len(data), 1460)) and frame.data


def _batch(scale, text=TEXT):
    return s.msglst(s.msg(text) * 100 * scale)


def _picture(scale):
    return random.Random(0).randbytes(300_000 * scale)


# The usual input, how to write it at a scale, and how to read it.
CASES = {
    "XML, 100 messages": (_batch, _callbacks),
    "XML to mend, 100 messages": (lambda n: _batch(n, TEXT + "& &#x1B;"), _callbacks),
    "UTF-16, 100 messages": (
        lambda n: _batch(n).decode("latin-1").encode("utf-16"),
        charset.decode,
    ),
    "TCP framing, 100 messages": (_batch, _frame),
    "gzip, 100 messages": (lambda n: gzip.compress(_batch(n)), lambda b: unpack(b, "gzip", 10**8)),
    "Form, 2,144 letters": (lambda n: b"TXT=" + b"%e5" * 2144 * n, read_form),
    "SOAP MMS, 300 kB": (lambda n: s.soap_mms(base64.encodebytes(_picture(n)).decode()), _mms),
    "MTOM MMS, 300 kB": (
        lambda n: s.mtom(s.soap_mms(s.INCLUDE), ("a@x", _picture(n))),
        lambda data: _mms(data, s.MTOM),
    ),
    "ZIP, 10 files of 30 kB": (
        lambda n: s.archive({f"{k}.jpg": _picture(1)[:30_000] for k in range(10 * n)}),
        archive.unpack,
    ),
}


def _kib(name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _seconds(read, data):
    start = time.process_time()
    read(data)
    return time.process_time() - start


def measure(name, scale):
    write, read = CASES[name]
    read(write(1))  # imports and caches are not the input's cost
    data = write(scale)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = _kib("VmRSS")
    result = read(data)
    peak = max(_kib("VmHWM"), _kib("VmRSS")) - before
    del result
    return min(_seconds(read, data) for _ in range(20)) * 1000, max(peak, 4)


def main():
    os.environ["PYTHONMALLOC"] = "malloc"  # so that no spare pages of Python's hide a small peak
    print("| Usual input | ms | At 10× | Ratio | Peak KiB | At 10× | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for name in CASES:
            (ms, kib), (more_ms, more_kib) = fresh.map(measure, [name] * 2, (1, 10))
            print(
                f"| {name} | {ms:.2f} | {more_ms:.2f} | {more_ms / ms:.1f} "
                f"| {kib:,} | {more_kib:,} | {more_kib / kib:.1f} |"
            )


if __name__ == "__main__":
    main()
