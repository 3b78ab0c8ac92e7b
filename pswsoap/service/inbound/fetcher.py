# SHIM
from functools import partial
from typing import Any

from pswsoap.service.inbound.gateway_poller import GatewayPoller
from pswsoap.service.threads import Job, Scheduler


class Fetcher(GatewayPoller):
    def __init__(self, database: Any, settings: Any, metrics: Any, callbacks: Any) -> None:
        super().__init__(database, settings, metrics, callbacks(None)._wake)
        self._jobs = Scheduler()
        self.wind_down = self._jobs.stop

    def start(self) -> None:
        super().start()
        poll = partial(self.poll, self._jobs.stopping)
        self._jobs.start([Job("gateway poll", self.interval, poll)])

    def stop(self) -> None:
        self._jobs.close()
        self.close()
