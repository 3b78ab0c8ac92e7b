"""The Prometheus metrics that each process keeps, and their sums over a node."""

import collections
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Metric, generate_latest
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from pswsoap.model import Attempt
from pswsoap.service import logs

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(logs.Dropped())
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
        self.pushes = self._counter("pushes", "Tries at forwarding an event.", "partner", "outcome")
        self.polls = self._counter("polls", "Polls of the gateway.", "queue", "outcome")
        self.poll_failing = Gauge(
            "pswsoap_poll_failing", "1 if the last poll failed.", ["queue"], registry=self.registry
        )

    def count_attempts(self, attempts: Iterable[Attempt]) -> None:
        counts = collections.Counter((each.transport, each.url, each.outcome) for each in attempts)
        for (transport, url, outcome), count in counts.items():
            self.attempts.labels(transport, url, outcome.value).inc(count)

    def figures(self) -> list[Metric]:
        return list(self.registry.collect())

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(f"pswsoap_{name}", words, labels, registry=self.registry)


def add_up(processes: Iterable[Iterable[Metric]]) -> list[Metric]:
    families: dict[str, list[Metric]] = collections.defaultdict(list)
    for figures in processes:
        for family in figures:
            families[family.name].append(family)
    return [_sum_of(alike) for alike in families.values()]


def counters(figures: Iterable[Metric]) -> list[Metric]:
    """Those that must not go back when their process is replaced."""
    return [family for family in figures if family.type != "gauge"]


def render(figures: Iterable[Metric]) -> bytes:
    class Given(Collector):
        def collect(self) -> Iterable[Metric]:
            return figures

    registry = CollectorRegistry()
    registry.register(Given())
    return generate_latest(registry)


def _sum_of(alike: list[Metric]) -> Metric:
    series: dict[object, Sample] = {}
    for sample in (sample for family in alike for sample in family.samples):
        key = (sample.name, *sample.labels.items())
        if earlier := series.get(key):
            join = min if sample.name.endswith("_created") else sum  # that one is a time
            sample = sample._replace(value=join([earlier.value, sample.value]))
        series[key] = sample
    total = Metric(alike[0].name, alike[0].documentation, alike[0].type)
    total.samples = list(series.values())
    return total
