"""Following the store's clock, which may be set at any time."""

import logging
import math
import time

from pswsoap.settings import Policy
from pswsoap.store.database import Database
from pswsoap.store.upkeep import clock

log = logging.getLogger(__name__)


class Timekeeper:
    """A chore for every process that has the store open for long."""

    EVERY_SECONDS = 1

    def __init__(self, database: Database, policy: Policy) -> None:
        self._database = database
        self._policy = policy
        self._looked_at = -math.inf

    def __call__(self) -> None:
        database, began = self._database, time.monotonic()
        database.read_clock()
        if database.read(clock.needs_beat, database.now()):
            within = min(began - self._looked_at + self.EVERY_SECONDS, database.now())
            if step := database.write(clock.beat, database.now, within, self._policy):
                log.warning("The clock was set back", extra={"seconds": round(step)})
        self._looked_at = began
