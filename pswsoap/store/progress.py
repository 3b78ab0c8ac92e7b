"""What a transaction tells the metrics and the log about the messages that it moves.

It reaches `Database.observer` only after the commit. So what is rolled back, or run again, is not
counted, and each step is counted by the one process whose write made it.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from sqlalchemy import Connection

from pswsoap.model.priority import Priority
from pswsoap.store.database import observe_on_commit

log = logging.getLogger(__name__)

PRIORITY_LABELS: dict[int, tuple[str]] = {each: (each.name.lower(),) for each in Priority}


class Stage(Enum):
    """A part of the way whose duration is measured."""

    SEND = auto()
    """From when a message is due until the gateway has accepted it."""
    REPORT = auto()
    """From the start of the accepted attempt until the first report of delivery or failure."""
    FORWARD = auto()
    """From when an event becomes pending until its partner has taken it."""


class Waits(NamedTuple):
    """How long some messages or events spent in a stage."""

    stage: Stage
    labels: tuple[str, ...]
    seconds: list[float]


class Steps(NamedTuple):
    """Messages' references, each with what has happened to it."""

    pairs: list[tuple[str, str]]

    def log(self) -> None:
        for reference, step in self.pairs:
            log.debug("Message step", extra={"reference": reference, "step": step})


def note_waits(
    connection: Connection, stage: Stage, waits: Iterable[tuple[tuple[str, ...], float]]
) -> None:
    """Have waits counted. Each is the values of its histogram's labels, and its seconds."""
    by_labels: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for labels, seconds in waits:
        by_labels[labels].append(seconds if seconds > 0 else 0)  # the clock may have been set back
    for labels, alike in by_labels.items():
        observe_on_commit(connection, Waits(stage, labels, alike))


def note_sent(connection: Connection, waits: Iterable[tuple[int, float]]) -> None:
    """Have the waits of accepted messages counted. Each is a priority, and seconds."""
    note_waits(connection, Stage.SEND, ((PRIORITY_LABELS[each], wait) for each, wait in waits))


def note_steps(connection: Connection, pairs: Iterable[tuple[str | None, str]]) -> None:
    """Have steps logged at debug level. Pass a generator, which at other levels is never run.

    A step is in our own words. One with no reference, as an event may have none, is left out.
    """
    if log.isEnabledFor(logging.DEBUG):
        observe_on_commit(connection, Steps([(each, step) for each, step in pairs if each]))
