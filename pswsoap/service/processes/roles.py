"""How many processes a node runs, and the work of each."""

import math
import os
import sys
from enum import Flag, auto
from pathlib import Path

_ONE_FOR_EACH_ROLE = 3
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


class Role(Flag):
    LISTENER = auto()
    DISPATCHER = auto()
    FORWARDER = auto()

    @property
    def words(self) -> str:
        return " and ".join(str(role.name).lower() for role in self)


EVERY_ROLE = ~Role(0)


def cast(wanted: int | None) -> list[Role]:
    """The roles of each process, in the order of starting: listeners last.

    There is never a second dispatcher or forwarder, so their settings hold for the whole node.
    """
    count = (wanted or _as_many_as_help()) if hasattr(os, "fork") else 1
    if count == 1:
        return [EVERY_ROLE]
    if count == 2:
        return [Role.DISPATCHER | Role.FORWARDER, Role.LISTENER]
    return [Role.DISPATCHER, Role.FORWARDER, *[Role.LISTENER] * (count - 2)]


def _as_many_as_help() -> int:
    if sys.platform == "darwin":  # whose system libraries may crash in a forked process
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Also on two cores: while one process waits for the disk or the store, another can work.
    return _ONE_FOR_EACH_ROLE if min(cores or 1, _container_cores()) > 1 else 1


def _container_cores() -> float:
    try:
        quota, period = map(int, _CPU_QUOTA.read_text().split())
    except (OSError, ValueError):  # with no quota, the first word is "max"
        return math.inf
    return quota / period
