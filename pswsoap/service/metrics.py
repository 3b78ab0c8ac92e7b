"""The counters among the Prometheus metrics."""

import collections
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, generate_latest

from pswsoap.model import Attempt
from pswsoap.service import logs

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(logs.DROPPED)
        self.submitted = self._counter(
            "submitted", "Messages from partners.", "partner", "interface", "outcome"
        )
        self.attempts = self._counter(
            "attempts", "Messages tried on a route.", "transport", "route", "outcome"
        )
        self.callbacks = self._counter(
            "callbacks", "Events from the gateway.", "interface", "kind", "outcome"
        )
        self.pushes = self._counter("pushes", "Tries at forwarding an event.", "partner", "outcome")

    def count_attempts(self, attempts: Iterable[Attempt]) -> None:
        counts = collections.Counter((each.transport, each.url, each.outcome) for each in attempts)
        for (transport, url, outcome), count in counts.items():
            self.attempts.labels(transport, url, outcome.value).inc(count)

    def render(self) -> bytes:
        return generate_latest(self.registry)

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(f"pswsoap_{name}", words, labels, registry=self.registry)
