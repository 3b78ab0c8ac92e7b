"""The fastest event loop that this platform has, and tasks that keep in step on it.

A whole request runs more code than the processor's caches hold, but one step of it fits. So
requests that are under way together take each step one after another, and all but the first
take it about a third faster.
"""

import asyncio
import sys
import threading
import time
import types
from collections.abc import Generator

if sys.platform == "win32":
    from asyncio import new_event_loop
else:
    from uvloop import new_event_loop

__all__ = ["in_step", "new_event_loop", "stragglers"]


class _Steps(threading.local):
    taken = 0


_steps = _Steps()


@types.coroutine
def in_step() -> Generator[None, None, None]:
    """Let the other tasks come this far too."""
    _steps.taken += 1
    yield


async def stragglers(seconds: float) -> None:
    """Wait while other tasks keep taking steps, but begin no wait after `seconds`."""
    give_up, seen = time.monotonic() + seconds, None
    while seen != _steps.taken and time.monotonic() < give_up:
        seen = _steps.taken
        await asyncio.sleep(0)  # in one turn of the loop a request is read,
        await asyncio.sleep(0)  # and in the next it takes its first step
