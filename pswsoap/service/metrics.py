"""The Prometheus metrics that each process keeps, and their sums over a node."""

import asyncio
import collections
from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Metric
from prometheus_client.core import CounterMetricFamily
from prometheus_client.samples import Sample

from pswsoap.model import Attempt
from pswsoap.service import logs

Key = TypeVar("Key", bound=Hashable)


class Metrics:
    """The counters of one process."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.submitted = self._counter(
            "submitted", "Messages from partners.", "partner", "interface", "outcome"
        )
        self.attempts = self._counter(
            "attempts", "Messages tried on a route.", "transport", "route", "outcome"
        )
        self.callbacks = self._counter(
            "callbacks", "Events from the gateway.", "interface", "kind", "outcome"
        )
        self.rules = self._counter(
            "rules", "Messages that a rule refused or held.", "partner", "rule", "verdict"
        )
        self.refusals = self._counter("refusals", "What intake has turned away.", "kind")
        self.overloads = self._counter(
            "overloads", "Times that a listener ran out of something.", "resource"
        )
        self.pushes = self._counter("pushes", "Tries at forwarding an event.", "partner", "outcome")
        self.polls = self._counter("polls", "Polls of the gateway.", "queue", "outcome")
        self.poll_failing = Gauge(
            "pswsoap_poll_failing", "1 if the last poll failed.", ["queue"], registry=self.registry
        )

    def count_attempts(self, attempts: Iterable[Attempt]) -> None:
        counts = collections.Counter((each.transport, each.url, each.outcome) for each in attempts)
        for (transport, url, outcome), count in counts.items():
            self.attempts.labels(transport, url, outcome.value).inc(count)

    def collect(self) -> list[Metric]:
        words = "Log lines that nobody read in time."
        dropped = CounterMetricFamily("pswsoap_log_lines_dropped", words, logs.dropped_lines())
        return [*self.registry.collect(), dropped]

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(f"pswsoap_{name}", words, labels, registry=self.registry)


class BatchedCounter(Generic[Key]):
    """Counts keys during one turn of the event loop, and then calls `report` with the counts.

    The requests that shared a commit resume in one turn. A log line, a metric and a wake-up for
    each would cost as much as checking its message.
    """

    def __init__(self, report: Callable[[collections.Counter[Key]], None]) -> None:
        self._report = report
        self._keys: list[Key] = []

    def add(self, keys: Iterable[Key]) -> None:
        if not self._keys:
            asyncio.get_running_loop().call_soon(self._flush)
        self._keys += keys

    def _flush(self) -> None:
        counts, self._keys = collections.Counter(self._keys), []
        self._report(counts)


def add_up(processes: Iterable[Iterable[Metric]]) -> list[Metric]:
    """Sum the metrics of several processes, series by series."""
    families: dict[str, list[Metric]] = collections.defaultdict(list)
    for metrics in processes:
        for family in metrics:
            families[family.name].append(family)
    return [_sum_of(alike) for alike in families.values()]


def counters(metrics: Iterable[Metric]) -> list[Metric]:
    """Pick the metrics that must not fall when their process is replaced."""
    return [family for family in metrics if family.type != "gauge"]


def _sum_of(alike: list[Metric]) -> Metric:
    series: dict[object, Sample] = {}
    for sample in (sample for family in alike for sample in family.samples):
        if sample.name.endswith("_created"):  # a time, which would double the number of series
            continue
        key = (sample.name, *sample.labels.items())
        if earlier := series.get(key):
            sample = sample._replace(value=earlier.value + sample.value)
        series[key] = sample
    total = Metric(alike[0].name, alike[0].documentation, alike[0].type)
    total.samples = list(series.values())
    return total
