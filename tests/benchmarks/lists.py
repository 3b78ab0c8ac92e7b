"""Print what a long list costs: `python -m tests.benchmarks.lists`."""

import argparse
import contextlib
import os
import re
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.benchmarks import rig
from tests.benchmarks.pairs import in_turn
from tests.bulk.books import xlsx
from tests.support.commands import PSWSOAP, write_config

NAMES = ("Bjørn", "Åse", "Kari", "Ola", "Ingrid", "Per", "Solveig")
TEXT = "Hei {navn}! Koden din er {kode}. Den gjelder i fem minutter. Hilsen Blåbær AS"
_PEAK = re.compile(r"VmHWM:\s*(\d+) kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, help="other installs of pswsoap to compare")
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    others = [each.resolve() for each in options.others]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        rig.stub_gateway() as stub,
    ):
        _write_lists(options.rows)
        send = partial(_send, stub, options.rows)
        work = {
            "`bulk list.csv --yes`": partial(send, PSWSOAP),
            "`bulk list.csv --dry-run`": partial(_bulk, PSWSOAP, "list.csv", "--dry-run"),
            "`bulk list.xlsx --dry-run`": partial(_bulk, PSWSOAP, "list.xlsx", "--dry-run"),
            "The relay, for as many messages": partial(_relay, stub, options.rows),
            **{f"`{each} bulk list.csv --yes`": partial(send, each) for each in others},
        }
        costs = in_turn(options.rounds, *work.values())
    print("| Work | Processor time | Ratio | Peak memory |\n|---|--:|--:|--:|")
    for name, (seconds, megabytes) in zip(work, costs, strict=True):
        print(f"| {name} | {seconds:.1f} s | {seconds / costs[0][0]:.2f} | {megabytes:.0f} MB |")


def _write_lists(count):
    rows = [["Mobil", "Navn", "Kode"]]
    for n, number in enumerate(rig.people(count)):
        rows.append([int(number.removeprefix("47")), NAMES[n % len(NAMES)], 100_000 + n])
    Path("list.csv").write_text("".join(";".join(map(str, row)) + "\n" for row in rows), "utf-8")
    Path("list.xlsx").write_bytes(xlsx(rows))


def _bulk(program, *arguments):
    """Processor seconds, with those of the process that reads a workbook, and peak megabytes."""
    command = [program, "bulk", *arguments, "--text", TEXT, "--sender", "Acme", "--region", "NO"]
    before, peak = os.times(), 0
    with Path("output").open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    while process.poll() is None:  # the peak in its resource usage would include ours
        found = _PEAK.search(Path(f"/proc/{process.pid}/status").read_text())
        peak = int(found[1]) if found else peak
        time.sleep(0.05)
    assert process.returncode == 0, Path("output").read_text("utf-8")
    return _spent(os.times()) - _spent(before), peak * 1024 / 1e6


def _spent(times):
    return times.children_user + times.children_system


def _send(stub, count, program):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        config = write_config(
            f"{folder}/list.toml",
            gateway=rig.gateway_section(stub),
            store={"url": f"sqlite:///{Path(folder).resolve()}/list.db"},
        )
        cost = _bulk(program, "list.csv", "--yes", "--config", config)
    rig.arrivals(stub, count)
    return cost


def _relay(stub, count):
    with rig.MeasuredRelay(stub) as service:
        service.relay(count)
        times = [process.cpu_times() for process in service.running.family()]
        return sum(each.user + each.system for each in times), service.peak_megabytes()


if __name__ == "__main__":
    main()
