"""Calling off a send that runs on another thread, and knowing what had left by then."""

import dataclasses
import threading
from collections.abc import Sequence

from pswsoap.client.run import Job
from pswsoap.model import Outcome, Result

_UNANSWERED = "cancelled after the request had left, and before its answer came"


class Cancellation:
    """One lock orders `admit` and `cancel`: a request either counts as sent or never leaves."""

    def __init__(self, jobs: list[Job]) -> None:
        self.is_cancelled = False
        self._jobs = jobs
        self._lock = threading.Lock()
        self._last_request: dict[int, int] = {}
        """For each of its messages, how many attempts that had before."""

    def admit(self, indexes: Sequence[int]) -> bool:
        """Say whether a request with these messages may leave."""
        with self._lock:
            if not self.is_cancelled:
                self._last_request = {each: len(self._jobs[each].attempts) for each in indexes}
            return not self.is_cancelled

    def cancel(self) -> list[Result]:
        """Let nothing more leave, and return the results as they stand."""
        with self._lock:
            self.is_cancelled = True
        return [self._result_of(job) for job in self._jobs]

    def _result_of(self, job: Job) -> Result:
        result = job.result()
        if self._last_request.get(job.index) != len(result.attempts):
            return result
        return dataclasses.replace(
            result, outcome=Outcome.UNKNOWN, transport=job.last_transport, detail=_UNANSWERED
        )
