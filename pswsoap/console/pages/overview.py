"""Is anything stuck?"""

from collections.abc import Iterable
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.chart import GROUPS, WINDOWS, Chart
from pswsoap.console.pages.partners import left_behind
from pswsoap.console.visit import Visit
from pswsoap.store import views
from pswsoap.store.views import Backlog, Gauges, overview

_LATE_SECONDS = 300
_NOTHING = Backlog(0, None)


@dataclass(frozen=True)
class Partner:
    name: str
    last_submitted: float | None
    queued: Backlog
    to_forward: Backlog
    dead_letters: int
    push_error: str | None
    late: bool


def show(visit: Visit) -> Response:
    chosen = visit.query.get("window") or ("hour" if visit.backend.handsets else "day")
    if chosen not in WINDOWS:
        raise HTTPException(400, f"The window must be one of {', '.join(WINDOWS)}.")
    window = WINDOWS[chosen]
    start = window.start(visit.now)
    gauges = visit.read(views.gauges, visit.now)
    return visit.render(
        "overview.html",
        chosen=chosen,
        windows=WINDOWS,
        groups=GROUPS,
        chart=Chart(window, visit.read(overview.traffic, start, window.seconds, window.bars)),
        incoming=visit.read(overview.incoming_since, start),
        gauges=gauges,
        queued=_together(gauges.queued.values()),
        to_forward=_together(gauges.to_forward.values()),
        hindrance=visit.read(overview.hindrance) if gauges.queued else None,
        caps=visit.read(views.cap_uses, visit.backend.settings, visit.now),
        poll_error=visit.backend.poll_error(),
        strays=[] if visit.user.is_limited else left_behind(visit),
        late_before=visit.now - _LATE_SECONDS,
        routes=visit.backend.routes(),
        partners=_partners(visit, gauges),
    )


def partner_names(visit: Visit) -> list[str]:
    """Those in the settings, and those that only the store knows, such as that of bulk lists."""
    if visit.user.partners:
        return sorted(set(visit.user.partners))
    return sorted({*visit.backend.settings.partners, *visit.read(overview.partners)})


def _partners(visit: Visit, gauges: Gauges) -> list[Partner]:
    names = sorted({*partner_names(visit), *gauges.to_forward, *gauges.dead_letters})
    last, errors = visit.read(overview.last_submitted, names), visit.backend.push_errors()

    def partner(name: str) -> Partner:
        queued, onward = gauges.queued.get(name, _NOTHING), gauges.to_forward.get(name, _NOTHING)
        waited = visit.now - (_together([queued, onward]).oldest or visit.now)
        dead = gauges.dead_letters.get(name, 0)
        return Partner(
            name, last[name], queued, onward, dead, errors.get(name), waited > _LATE_SECONDS
        )

    return [partner(name) for name in names]


def _together(backlogs: Iterable[Backlog]) -> Backlog:
    backlogs = list(backlogs)
    oldest = min((each.oldest for each in backlogs if each.oldest), default=None)
    return Backlog(sum(each.count for each in backlogs), oldest)
