"""The first page: the traffic, the queues, and whatever holds them up."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.chart import GROUPS, WINDOWS, Chart
from pswsoap.console.request import PageRequest
from pswsoap.console.routes import route
from pswsoap.operations import overview, partners

_LATE_SECONDS = 300


@route("GET", "")
def show(request: PageRequest) -> Response:
    chosen = request.query.get("window") or ("hour" if request.handsets else "day")
    if chosen not in WINDOWS:
        raise HTTPException(400, f"The window must be one of {', '.join(WINDOWS)}.")
    context, process, window = request.context, request.process, WINDOWS[chosen]
    start = window.start(request.now)
    periods, incoming = overview.traffic(context, start, window.seconds, window.bars)
    sees_all = not context.actor.is_limited  # a route's last error may quote anyone's message
    return request.render(
        "overview.html",
        chosen=chosen,
        windows=WINDOWS,
        groups=GROUPS,
        chart=Chart(window, periods),
        start=start,
        incoming=incoming,
        summary=overview.summary(context),
        orphans=partners.find_orphans(context),
        late_before=request.now - _LATE_SECONDS,
        routes=process.route_health() if sees_all else {},
        has_accounts=bool(context.settings.accounts),
        poll_error=process.poll_error() if sees_all else None,
        push_errors=process.push_errors(),
    )
