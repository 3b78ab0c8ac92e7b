"""The metrics that are read from the store at each scrape."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import wait
from itertools import product

from prometheus_client.core import GaugeMetricFamily

from pswsoap.client.routing import RouteHealth
from pswsoap.service import reloading
from pswsoap.service.health import Inquiry
from pswsoap.settings import Settings
from pswsoap.store import pauses, views
from pswsoap.store.database import Database, StoreUnavailable

_GAUGES_SECONDS = 5  # with the probe, less than the ten that Prometheus waits


class StateCollector:
    def __init__(
        self,
        database: Database,
        settings: Settings,
        store_is_up: Callable[[], bool],
    ) -> None:
        self._database = database
        self._settings = settings
        self._zeros = dict.fromkeys(
            settings.partners, 0.0
        )  # an alert needs the series before it is bad
        self._store_is_up = store_is_up
        self._gauges = Inquiry(self._read_gauges)

    def collect(self, routes: Iterable[RouteHealth]) -> Iterator[GaugeMetricFamily]:
        resting = GaugeMetricFamily(
            "pswsoap_route_resting", "1 while a route is rested.", labels=["route"]
        )
        for url, value in {route.url: route.resting for route in routes}.items():
            resting.add_metric([url], value)
        yield resting
        words = "1 if the last reload of the settings failed."
        yield GaugeMetricFamily("pswsoap_reload_failed", words, reloading.last_one_failed())
        gauges, up = self._gauges.ask(), self._store_is_up()
        yield GaugeMetricFamily("pswsoap_store_up", "1 if the store can be written.", up)
        if wait([gauges], _GAUGES_SECONDS if up else 1).done:
            yield from gauges.result()

    def close(self) -> None:
        self._gauges.close()

    def _read_gauges(self) -> list[GaugeMetricFamily]:
        now = self._database.now()
        try:
            return [
                *self._from_store(self._database.read(views.gauges, now), now),
                self._caps(now),
                self._pauses(),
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
        yield self._by_partner("dead_letters", "Events given up on.", gauges.dead_letters)
        for name, words, value in (
            ("sending", "Messages in flight.", gauges.sending),
            ("held", "Messages held after rejections.", sum(each.count for each in gauges.holds)),
            ("unknown", "Messages parked with an unknown outcome.", gauges.unknown),
            ("unmatched_reports", "Reports that match no message.", gauges.unmatched_reports),
            (
                "unreadable_callbacks",
                "Callbacks kept because they could not be read.",
                gauges.unreadable,
            ),
        ):
            yield GaugeMetricFamily(f"pswsoap_{name}", words, value)

    def _caps(self, now: float) -> GaugeMetricFamily:
        words = "The share of a daily cap that has been used."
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

    def _by_partner(self, name: str, words: str, values: Mapping[str, float]) -> GaugeMetricFamily:
        family = GaugeMetricFamily(f"pswsoap_{name}", words, labels=["partner"])
        for partner, value in {**self._zeros, **values}.items():
            family.add_metric([partner], value)
        return family
