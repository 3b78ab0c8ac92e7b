"""How things stand: the queues, the traffic, what was refused, and what operators have done."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pswsoap.operations import filters, partners
from pswsoap.operations.context import Context
from pswsoap.operations.filters import Filter
from pswsoap.store import views
from pswsoap.store.outbox import claims
from pswsoap.store.outbox.outages import Outage
from pswsoap.store.refusals import KEPT, Kind
from pswsoap.store.views import Backlog as Backlog
from pswsoap.store.views import Gauges, overview, queues
from pswsoap.store.views.overview import Period as Period
from pswsoap.store.views.queues import CapUse

REFUSAL_KINDS = tuple(Kind)
REFUSALS_KEPT = KEPT

_EMPTY = Backlog(0, None)


@dataclass(frozen=True)
class PartnerQueues:
    name: str
    last_submitted: float | None
    queued: Backlog
    to_forward: Backlog
    dead_letters: int

    @property
    def oldest(self) -> float | None:
        return _together([self.queued, self.to_forward]).oldest


@dataclass(frozen=True)
class Overview:
    gauges: Gauges
    queued: Backlog
    to_forward: Backlog
    last_failure: str | None
    """Why the latest attempt did not reach the gateway, if it did not and messages wait."""
    outages: list[Outage]
    removed_accounts: list[str]
    """Those that are gone from the settings, but have messages queued."""
    caps: list[CapUse]
    partners: list[PartnerQueues]


def summary(context: Context) -> Overview:
    """Tell what is waiting, for whom, and what holds it up."""
    read, now = context.database.read, context.now()
    gauges = read(views.gauges, now)
    names = sorted({*partners.names(context), *gauges.to_forward, *gauges.dead_letters})
    last = read(overview.last_submitted, names)
    caps = read(views.cap_uses, context.settings, now)
    return Overview(
        gauges,
        _together(gauges.queued.values()),
        _together(gauges.to_forward.values()),
        read(overview.last_failure) if gauges.queued else None,
        read(queues.outages_in_force, context.settings),
        _removed_accounts(context) if gauges.queued else [],
        [each for each in caps if context.actor.sees(each.partner)],
        [
            PartnerQueues(
                name,
                last[name],
                gauges.queued.get(name, _EMPTY),
                gauges.to_forward.get(name, _EMPTY),
                gauges.dead_letters.get(name, 0),
            )
            for name in names
        ],
    )


def traffic(context: Context, start: float, seconds: float, count: int) -> tuple[list[Period], int]:
    """Count the messages of `count` periods from `start`, and those that have come in since."""
    read = context.database.read
    return read(overview.traffic, start, seconds, count), read(overview.incoming_since, start)


def needing_attention(context: Context, most: int | None = None) -> dict[str, int]:
    """Count what is `unknown`, `dead`, `unreadable` and `unmatched`, up to `most` of each."""
    return context.database.read(overview.needing_attention, most)


def read_refusal_filter(context: Context, typed: Mapping[str, str | None]) -> Filter:
    return filters.read_filter(context, typed, kinds=REFUSAL_KINDS)


def refusals(
    context: Context,
    wanted: Filter,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Any]:
    """Return one page of what was turned away. `after` is the last `id` of the page before."""
    read = context.database.read
    return read(views.find_refusals, wanted, most, after, newest_first=newest_first)


def audit_log(
    context: Context,
    wanted: Filter,
    most: int,
    after: int | None = None,
    *,
    newest_first: bool = True,
) -> Sequence[Any]:
    """Return one page of what operators have done."""
    read = context.database.read
    return read(views.find_actions, most, after, newest_first=newest_first, wanted=wanted)


def _removed_accounts(context: Context) -> list[str]:
    kept = context.settings.sending_accounts or context.settings.all_accounts
    return sorted({each.account for each in context.database.read(claims.waiting)} - set(kept))


def _together(backlogs: Iterable[Backlog]) -> Backlog:
    backlogs = list(backlogs)
    oldest = min((each.oldest for each in backlogs if each.oldest), default=None)
    return Backlog(sum(each.count for each in backlogs), oldest)
