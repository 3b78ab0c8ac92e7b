"""The Prometheus metrics that each process keeps, and their sums over a node."""

import asyncio
import collections
import math
import threading
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Metric
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from pswsoap.model import Attempt
from pswsoap.service import logs
from pswsoap.store.progress import Stage, Steps, Waits

Key = TypeVar("Key", bound=Hashable)

# A code must arrive within seconds, and a phone that is switched off reports after days.
_BOUNDS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, 21600, 86400, math.inf)


class Metrics:
    """The counters of one process."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.submitted = self._counter(
            "submitted", "Messages from partners.", "partner", "interface", "outcome"
        )
        self.attempts = self._counter(
            "attempts", "Messages tried on a route.", "transport", "route", "outcome", "account"
        )
        self.rerouted = self._counter(
            "rerouted", "Messages moved to another account.", "from", "to"
        )
        self.callbacks = self._counter(
            "callbacks", "Events from the gateway.", "interface", "kind", "outcome"
        )
        self.rules = self._counter(
            "rules", "Messages that a rule refused or deferred.", "partner", "rule", "verdict"
        )
        self.refusals = self._counter(
            "refusals", "Refused credentials, requests and messages.", "kind"
        )
        self.overloads = self._counter(
            "overloads", "Times that a listener ran out of something.", "resource"
        )
        self.pushes = self._counter("pushes", "Tries at forwarding an event.", "partner", "outcome")
        self.polls = self._counter("polls", "Polls of the gateway.", "queue", "outcome", "account")
        self.poll_failing = Gauge(
            "pswsoap_poll_failing",
            "1 if the last poll failed.",
            ["queue", "account"],
            registry=self.registry,
        )
        self.waits = {
            Stage.SEND: self._histogram("send", "From due to accepted by the gateway.", "priority"),
            Stage.REPORT: self._histogram("report", "From sent to reported delivered or failed."),
            Stage.FORWARD: self._histogram("forward", "From stored to acknowledged.", "partner"),
        }

    def observe(self, observation: Waits | Steps) -> None:
        """Count or log what a transaction has committed. It is the `Database.observer`."""
        if isinstance(observation, Waits):
            self.waits[observation.stage].observe(observation.labels, observation.seconds)
        else:
            observation.log()

    def count_attempts(self, account: str, attempts: Iterable[Attempt]) -> None:
        counts = collections.Counter((each.transport, each.url, each.outcome) for each in attempts)
        for (transport, url, outcome), count in counts.items():
            self.attempts.labels(transport, url, outcome.value, account).inc(count)

    def collect(self) -> list[Metric]:
        words = "Log lines dropped unread."
        dropped = CounterMetricFamily("pswsoap_log_lines_dropped", words, logs.dropped_lines())
        return [*self.registry.collect(), dropped]

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(f"pswsoap_{name}", words, labels, registry=self.registry)

    def _histogram(self, name: str, words: str, *labels: str) -> "BatchedHistogram":
        histogram = BatchedHistogram(f"pswsoap_{name}_wait_seconds", words, labels)
        self.registry.register(histogram)
        return histogram


class BatchedHistogram(Collector):
    """A histogram that takes many values at once. The library's takes two locks for each."""

    def __init__(self, name: str, words: str, labels: Sequence[str]) -> None:
        self._name, self._words, self._labels = name, words, labels
        self._series: dict[tuple[str, ...], tuple[list[int], float]] = {}
        """For each set of labels, the cumulative counts and the sum."""
        self._lock = threading.Lock()

    def observe(self, labels: tuple[str, ...], values: Iterable[float]) -> None:
        """Add values to a series. With none, the series is begun at 0."""
        ordered = sorted(values)
        with self._lock:
            earlier, total = self._series.get(labels, ([0] * len(_BOUNDS), 0))
            counts = [n + bisect_right(ordered, b) for n, b in zip(earlier, _BOUNDS, strict=True)]
            self._series[labels] = counts, total + sum(ordered)

    def collect(self) -> list[Metric]:
        family = HistogramMetricFamily(self._name, self._words, labels=self._labels)
        bounds = [str(float(each)).replace("inf", "+Inf") for each in _BOUNDS]
        for labels, (counts, total) in self._series.copy().items():
            family.add_metric(labels, [*zip(bounds, counts, strict=True)], total)
        return [family]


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
