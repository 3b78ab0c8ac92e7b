"""`/healthz`, which says whether to restart the node, and `/readyz`, whether to send it work."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, field

from prometheus_client import Metric

from pswsoap.client.routing import RouteHealth
from pswsoap.endpoints.http import Request, Response, plain
from pswsoap.service import threads
from pswsoap.service.executor import CoalescedCall
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS, Database, NewerFormat, readiness

log = logging.getLogger(__name__)

PROBE_SECONDS = 3  # how long a caller waits for the test write
_REFUSAL_SECONDS = 15  # for how long a refused write outweighs a probe that passes
_STALL_SECONDS = 300  # on top of what the time limits in the settings allow
_SILENT = "The store does not answer."


@dataclass(frozen=True)
class ProcessStatus:
    """What a process knows that is not in the store.

    Its times are by the monotonic clock, which the processes of a machine share.
    """

    at: float = field(default_factory=time.monotonic)
    metrics: Sequence[Metric] = ()
    routes: Mapping[str, Sequence[RouteHealth]] = field(default_factory=dict)
    """By account."""
    push_errors: Mapping[str, str | None] = field(default_factory=dict)
    poll_error: str | None = None
    troubles: Sequence[str] = ()
    """Why it should be restarted."""
    refused_at: float | None = None
    """When the store last refused it a write."""


class Health:
    """Answers both checks for the whole node. `others` gives the status of its other processes."""

    def __init__(
        self, database: Database, settings: Settings, others: Callable[[], list[ProcessStatus]]
    ) -> None:
        self._database = database
        self._others = others
        self._stall_seconds = stall_seconds(settings)
        self._logged: str | None = None
        self.probe = CoalescedCall(database, "store probe", self._store_trouble)

    def allow_for(self, settings: Settings) -> None:
        """Raise the stall limit for new settings. It never falls, as older work may still run."""
        self._stall_seconds = max(self._stall_seconds, stall_seconds(settings))

    def own_troubles(self) -> list[str]:
        return threads.troubles(self._stall_seconds)

    async def alive(self, request: Request) -> Response:
        theirs = (trouble for status in self._others() for trouble in status.troubles)
        troubles = sorted({*self.own_troubles(), *theirs})
        return plain(503, " ".join(troubles)) if troubles else plain(200, "alive")

    async def ready(self, request: Request) -> Response:
        answer = asyncio.wrap_future(self.probe.ask())
        await asyncio.wait([answer], timeout=PROBE_SECONDS)
        trouble = answer.result() if answer.done() else _SILENT
        return plain(503, trouble) if trouble else plain(200, "ready")

    def store_is_up(self) -> bool:
        """Return what `ready` would say, for a caller that may block."""
        answer = self.probe.ask()
        return bool(wait([answer], PROBE_SECONDS).done) and answer.result() is None

    def close(self) -> None:
        self.probe.close()

    def _store_trouble(self) -> str | None:
        """Try a write, and say what is wrong. Anyone may read this, so details go to the log."""
        try:
            self._database.write(readiness.rehearse, self._database.now())
        except STORE_ERRORS as error:
            if self._logged != str(error):
                self._logged = str(error)
                log.error("Not ready: %s", error)
            if isinstance(error, NewerFormat):
                return "The store has been migrated by a newer release."
            return "The store cannot be written."
        except Exception:
            log.exception("The store failed unexpectedly")
            return "The store cannot be written."
        self._logged = None
        refusals = [self._database.refused_at, *(status.refused_at for status in self._others())]
        if any(time.monotonic() - at < _REFUSAL_SECONDS for at in refusals if at is not None):
            return "The store has just refused a write. Its disk may be full."
        return None


def stall_seconds(settings: Settings) -> float:
    """Return the time without a sign of life after which work has surely stalled."""
    return _STALL_SECONDS + 3 * _longest_wait(settings)


def _longest_wait(settings: Settings) -> float:
    """Return the longest that a worker may rightly wait for the gateway or a partner.

    A batch may time out on every route and in a logon, and a push at both its addresses.
    """
    pushes = (each.deliver.longest_push for each in settings.partners.values() if each.deliver)
    sends = (each.timeout * (len(each.routes) + 1) for each in settings.all_accounts.values())
    return max([*sends, *pushes])
