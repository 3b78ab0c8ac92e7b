"""Print the benchmark table: `tox -e bench`, or `tox -e bench -- relay --rounds 9` for a part."""

import argparse
import contextlib
import os
import platform
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.benchmarks import pairs, rig


def main():
    names = {pair.__name__: pair for pair in pairs.ALL}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", metavar="PAIR", help=", ".join(names))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--folder", help="where the stores go; it should be on a real disk")
    options = parser.parse_args()
    if unknown := set(options.pairs) - set(names):
        parser.error(f"no such pair: {', '.join(unknown)}")
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        contextlib.chdir(folder),
        rig.stub_gateway() as stub,
    ):
        machine = (
            f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}"
        )
        print(f"{machine}, {_flush_milliseconds():.1f} ms a flush to disk\n")
        print("| Work | Baseline | pswsoap | Baseline's | Ratio |\n|---|---|--:|--:|--:|")
        for name in options.pairs or names:
            for row in names[name](stub, options.rounds):
                print(row, flush=True)


def _flush_milliseconds():
    times = []
    with Path("flush").open("wb", buffering=0) as file:
        for _ in range(100):
            started = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - started)
    return median(times) * 1e3


main()
