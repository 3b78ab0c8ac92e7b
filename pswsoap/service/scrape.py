"""`/metrics`: the counters of every process, and the gauges that are read from the store."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import wait
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pswsoap.adapters.drafts import INTERFACES
from pswsoap.adapters.polling.items import Queue
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.http import Request, Response
from pswsoap.endpoints.server import monitor
from pswsoap.model import Outcome
from pswsoap.providers import PROVIDERS
from pswsoap.rules import Moment, Rulebook
from pswsoap.service import reloading
from pswsoap.service.executor import CoalescedCall, StoreExecutor
from pswsoap.service.metrics import Metrics, add_up
from pswsoap.service.processes.peers import ProcessState
from pswsoap.settings import Settings
from pswsoap.store import pauses, views
from pswsoap.store.database import StoreUnavailable
from pswsoap.store.progress import PRIORITY_LABELS, Stage
from pswsoap.store.views.queues import outages_in_force

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_GAUGES_SECONDS = 5  # with the probe, less than the ten that Prometheus waits
_SCRAPES_AT_ONCE = 6


class MetricsEndpoint:
    """Answers a scrape for the whole node. If the store is silent, its gauges are left out."""

    def __init__(self, process: ProcessState, settings: Settings) -> None:
        self._process = process
        self._database = process.database
        self._settings = settings
        self._guard = Guard(allow=settings.server.metrics_allow)
        self._zeros = dict.fromkeys(settings.partners, 0.0)
        self._store = StoreExecutor(process.database, "metrics", readers=_SCRAPES_AT_ONCE)
        self._gauges = CoalescedCall(process.database, "gauges", self._read_gauges)

    async def __call__(self, request: Request) -> Response:
        await self._guard.check(request)  # the metrics show every partner's traffic
        return Response(200, await self._store.run(self._scrape), _CONTENT_TYPE)

    def close(self) -> None:
        self._store.close()
        self._gauges.close()

    def _scrape(self) -> bytes:
        statuses = self._process.peers.statuses()
        sums = add_up([zeros(self._settings), *(status.metrics for status in statuses)])
        return render([*sums, *self._collect_gauges()])

    def _collect_gauges(self) -> Iterator[GaugeMetricFamily]:
        resting = GaugeMetricFamily(
            "pswsoap_route_resting",
            "1 while a route's circuit is open.",
            labels=["route", "account"],
        )
        for account, routes in self._process.route_health().items():
            for url, value in {route.url: route.resting for route in routes}.items():
                resting.add_metric([url, account], value)
        yield resting
        words = "1 if the last reload of the settings failed."
        yield GaugeMetricFamily("pswsoap_reload_failed", words, reloading.last_reload_failed())
        gauges, up = self._gauges.ask(), self._process.health.store_is_up()
        yield GaugeMetricFamily("pswsoap_store_up", "1 if the store can be written.", up)
        if wait([gauges], _GAUGES_SECONDS if up else 1).done:
            yield from gauges.result()

    def _read_gauges(self) -> list[GaugeMetricFamily]:
        now = self._database.now()
        try:
            return [
                *self._from_store(self._database.read(views.gauges, now), now),
                self._caps(now),
                self._pauses(),
                self._outages(),
            ]
        except StoreUnavailable:
            return []

    def _from_store(self, gauges: views.Gauges, now: float) -> Iterator[GaugeMetricFamily]:
        for name, what, backlogs in (
            ("queue", "message to send", gauges.queued),
            ("forward_queue", "event to forward", gauges.to_forward),
        ):
            depths = {partner: backlog.count for partner, backlog in backlogs.items()}
            ages = {partner: now - (backlog.oldest or now) for partner, backlog in backlogs.items()}
            yield self._by_partner(f"{name}_depth", f"One for each {what}.", depths)
            yield self._by_partner(f"{name}_age_seconds", f"The wait of the oldest {what}.", ages)
        yield self._by_partner("scheduled", "Messages that wait for their time.", gauges.scheduled)
        unroutable = {each.partner: each.count for each in gauges.unroutable}
        yield self._by_partner("unroutable", "Messages that no account can carry.", unroutable)
        words = "The share of max_queue that the scheduled messages use, or the others if more."
        yield self._by_partner("queue_used_ratio", words, dict(self._queue_shares(gauges)))
        yield self._by_partner(
            "dead_letters", "Events that could not be forwarded.", gauges.dead_letters
        )
        for name, words, value in (
            ("sending", "Messages in flight.", gauges.sending),
            ("held", "Messages that a breaker blocks.", sum(each.count for each in gauges.holds)),
            ("unknown", "Messages with an unknown outcome.", gauges.unknown),
            ("unmatched_reports", "Reports that match no message.", gauges.unmatched_reports),
            (
                "unreadable_callbacks",
                "Callbacks kept because they could not be read.",
                gauges.unreadable,
            ),
        ):
            yield GaugeMetricFamily(f"pswsoap_{name}", words, value)

    def _queue_shares(self, gauges: views.Gauges) -> Iterator[tuple[str, float]]:
        for partner, backlog in gauges.queued.items():
            later = gauges.scheduled.get(partner, 0)
            yield partner, max(later, backlog.count - later) / self._settings.dispatch.max_queue

    def _caps(self, now: float) -> GaugeMetricFamily:
        words = "The share of a daily quota that has been used."
        family = GaugeMetricFamily("pswsoap_daily_used_ratio", words, labels=["partner", "rule"])
        for use in self._database.read(views.cap_uses, self._settings, now):
            family.add_metric([use.partner, use.rule], use.share)
        return family

    def _pauses(self) -> GaugeMetricFamily:
        words = "1 while an operator has paused the partner's sending or forwarding."
        family = GaugeMetricFamily("pswsoap_paused", words, labels=["partner", "flow"])
        found = self._database.read(pauses.in_force)
        names = {*self._zeros, *(each.scope.partner or "*" for each in found), "*"}
        for name, flow in product(sorted(names), pauses.Flow):
            family.add_metric([name, flow.value], pauses.covering(found, flow, name) is not None)
        return family

    def _outages(self) -> GaugeMetricFamily:
        words = "1 while messages that have another account avoid this one."
        family = GaugeMetricFamily("pswsoap_account_down", words, labels=["account"])
        down = [each.account for each in self._database.read(outages_in_force, self._settings)]
        for name in self._settings.sending_accounts:
            family.add_metric([name], name in down)
        return family

    def _by_partner(self, name: str, words: str, values: Mapping[str, float]) -> GaugeMetricFamily:
        family = GaugeMetricFamily(f"pswsoap_{name}", words, labels=["partner"])
        for partner, value in {**self._zeros, **values}.items():
            family.add_metric([partner], value)
        return family


def render(metrics: Iterable[Metric]) -> bytes:
    """Write metrics in Prometheus's text format."""

    class Given(Collector):
        def collect(self) -> Iterable[Metric]:
            return metrics

    registry = CollectorRegistry()
    registry.register(Given())
    return generate_latest(registry)


def zeros(settings: Settings) -> list[Metric]:
    """Return every series that these settings can give, at 0.

    Prometheus sees no increase in a series that begins at 1, so an alert would miss the first
    failure. They are added at each scrape, so that the processes need not pass them around.
    """
    blank = Metrics()
    _add_series(blank.overloads, monitor.WARNINGS)
    _add_series_outbound(blank, settings)
    _add_series_inbound(blank, settings)
    return list(blank.registry.collect())


def _add_series_outbound(blank: Metrics, settings: Settings) -> None:
    outcomes = ["accepted", "rejected", "repeated"]
    _add_series(blank.submitted, settings.partners, INTERFACES, outcomes)
    for name, account in settings.all_accounts.items():
        for route in account.routes:
            _add_series(blank.attempts, [route.transport], route.urls, Outcome, [name])
        _add_series(blank.rerouted, [name], settings.all_accounts.keys() - {name})
    for labels in PRIORITY_LABELS.values():
        blank.waits[Stage.SEND].observe(labels, [])
    for partner in settings.partners:
        for rule in Rulebook(settings, partner).rules:
            verdict = "held" if rule.moment is Moment.DEPARTURE else "refused"
            blank.rules.labels(partner, rule.name, verdict)


def _add_series_inbound(blank: Metrics, settings: Settings) -> None:
    providers = {each.provider for each in settings.accounts.values()}
    own_paths = sorted(name for name in providers if PROVIDERS[name].read_events)
    interfaces = [*(each for each in INTERFACES if each != "json"), "poll", *own_paths]
    _add_series(blank.callbacks, interfaces, ["sms", "mms", "report"], ["stored", "refused"])
    blank.callbacks.labels("any", "any", "unreadable")
    receivers = [name for name, partner in settings.partners.items() if partner.deliver]
    _add_series(blank.pushes, receivers, ["forwarded", "failed", "dead"])
    blank.waits[Stage.REPORT].observe((), [])
    for partner in receivers:
        blank.waits[Stage.FORWARD].observe((partner,), [])
    polled = [name for name, account in settings.all_accounts.items() if account.poll]
    queues = [queue.words for queue in Queue]
    _add_series(blank.polls, queues, ["stored", "empty", "unreadable", "failed"], polled)
    _add_series(blank.poll_failing, queues, polled)


def _add_series(metric: Counter | Gauge, *values_of_each_label: Iterable[str]) -> None:
    for labels in product(*values_of_each_label):
        metric.labels(*labels)
