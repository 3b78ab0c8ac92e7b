"""The Prometheus metrics that each process keeps, and their sums over a node."""

import collections
from collections.abc import Iterable
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Metric, generate_latest
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from pswsoap.adapters.fields import INTERFACES
from pswsoap.adapters.polling.items import Queue
from pswsoap.endpoints.server import monitor
from pswsoap.model import Attempt, Outcome
from pswsoap.rules import Moment, Rulebook
from pswsoap.service import logs
from pswsoap.settings import Settings

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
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

    def figures(self) -> list[Metric]:
        return [*self.registry.collect(), *logs.Dropped().collect()]

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(f"pswsoap_{name}", words, labels, registry=self.registry)


def zeros(settings: Settings) -> list[Metric]:
    """Every series that these settings can give, at 0.

    Prometheus sees no increase in a series that begins at 1, so an alert would miss the first
    failure. They are added at each scrape, so that the processes need not pass them around.
    """
    blank = Metrics()
    _begin(blank.overloads, monitor.WARNINGS)
    _begin_outbound(blank, settings)
    _begin_inbound(blank, settings)
    return list(blank.registry.collect())


def _begin_outbound(blank: Metrics, settings: Settings) -> None:
    outcomes = ["accepted", "rejected", "repeated"]
    _begin(blank.submitted, settings.partners, [*INTERFACES, "tcp"], outcomes)
    for route in settings.gateway.routes:
        _begin(blank.attempts, [route.transport], route.urls, Outcome)
    for partner in settings.partners:
        for rule in Rulebook(settings, partner).rules:
            verdict = "held" if rule.moment is Moment.DEPARTURE else "refused"
            blank.rules.labels(partner, rule.name, verdict)


def _begin_inbound(blank: Metrics, settings: Settings) -> None:
    interfaces = [*INTERFACES, "tcp", "poll"]
    _begin(blank.callbacks, interfaces, ["sms", "mms", "report"], ["stored", "refused"])
    blank.callbacks.labels("any", "any", "unreadable")
    receivers = [name for name, partner in settings.partners.items() if partner.deliver]
    _begin(blank.pushes, receivers, ["forwarded", "failed", "dead"])
    if settings.gateway.poll:
        queues = [queue.words for queue in Queue]
        _begin(blank.polls, queues, ["stored", "empty", "unreadable", "failed"])
        _begin(blank.poll_failing, queues)


def _begin(metric: Counter | Gauge, *values_of_each_label: Iterable[str]) -> None:
    for labels in product(*values_of_each_label):
        metric.labels(*labels)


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
        if sample.name.endswith("_created"):  # a time, which would double the number of series
            continue
        key = (sample.name, *sample.labels.items())
        if earlier := series.get(key):
            sample = sample._replace(value=earlier.value + sample.value)
        series[key] = sample
    total = Metric(alike[0].name, alike[0].documentation, alike[0].type)
    total.samples = list(series.values())
    return total
