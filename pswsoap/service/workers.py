"""SHIM"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from pswsoap.errors import PswsoapError
from pswsoap.service import threads
from pswsoap.service.threads import LAST_EFFORT_SECONDS as LAST_EFFORT_SECONDS  # SHIM
from pswsoap.service.threads import POLL_SECONDS as POLL_SECONDS  # SHIM
from pswsoap.service.threads import troubles as troubles  # SHIM

T = TypeVar("T")
Turns = threads.FairQueue  # SHIM
_has_unrecorded = threading.Event()


def watched(work: Callable[..., object], *arguments: Any) -> None:  # SHIM
    threads.watch(threading.current_thread().name, work, *arguments)


def note_unrecorded(consequence: str) -> None:  # SHIM
    _has_unrecorded.set()
    threads.ThreadGroup("").note_unrecorded(consequence)


@contextmanager
def checking_stop(service: AbstractContextManager[T]) -> Iterator[T]:  # SHIM
    with service as entered:
        yield entered
        _has_unrecorded.clear()
    if _has_unrecorded.is_set():
        raise PswsoapError("stopped with results that the store would not record; see the log")


class Crew(threads.ThreadGroup):  # SHIM
    def note_unrecorded(self, consequence: str) -> None:
        note_unrecorded(consequence)

    def every(self, seconds: float, chore: Callable[[], object]) -> None:
        def repeat() -> None:
            while True:
                self.guarded(chore)
                if self.stopping.wait(seconds):
                    return

        self.spawn(repeat)
