"""Calling the store from an event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pswsoap.service.workers import POLL_SECONDS, Crew

T = TypeVar("T")


class Errands:
    """One thread, which the crew watches for stalls."""

    def __init__(self, crew: Crew) -> None:
        self._crew = crew
        self._thread = ThreadPoolExecutor(1)

    async def run(self, errand: Callable[[], T]) -> T | None:
        """None means that it failed. The error has then been logged, and a pause been made."""
        answer = await asyncio.get_running_loop().run_in_executor(self._thread, self._run, errand)
        if answer is None:
            await asyncio.sleep(POLL_SECONDS)
        return answer

    def close(self) -> None:
        self._thread.shutdown()

    def _run(self, errand: Callable[[], T]) -> T | None:
        threading.current_thread().name = self._crew.name
        answers: list[T] = []
        self._crew.guarded(lambda: answers.append(errand()))
        return answers[0] if answers else None
