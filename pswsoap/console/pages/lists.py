"""Lists, from the console or the command: how far they have come, and stopping them."""

from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.bulk.sending import results
from pswsoap.bulk.uploading import outcomes
from pswsoap.console import files, paging
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit, whole_number
from pswsoap.service.outbound import list_feeder
from pswsoap.store import audit, pauses
from pswsoap.store.outbox import lists, uploads
from pswsoap.store.pauses import Flow, Pause, Scope
from pswsoap.store.statuses import Status
from pswsoap.store.views import lists as views
from pswsoap.store.views.lists import Listed

_TROUBLES = [
    each.value for each in (Status.REJECTED, Status.UNKNOWN, Status.FAILED, Status.EXPIRED)
]
_MOST_TROUBLED = 20


def index(visit: Visit) -> Response:
    found = visit.read(views.latest, paging.SIZE + 1, whole_number(visit.query.get("before", "")))
    paused = visit.read(pauses.in_force)
    return visit.render(
        "lists.html",
        rows=[(each, _state(each, paused, visit.now)) for each in found[: paging.SIZE]],
        has_older=len(found) > paging.SIZE,
    )


def show(visit: Visit) -> Response:
    listed, paused = _find(visit, visit.number_in_path("id")), visit.read(pauses.in_force)
    settings, upload, list_id = visit.backend.settings, listed.upload, listed.run.id
    counts = visit.read(views.statuses, list_id)
    window = list_feeder.window(settings, listed.partner or "")
    return visit.render(
        "list.html",
        listed=listed,
        state=_state(listed, paused, visit.now),
        has_own_pause=any(each.scope.list_id == list_id for each in paused),
        counts=counts,
        held=counts[Status.QUEUED] and visit.read(views.why_held, list_id),
        text=upload and visit.read(views.first_text, upload),
        troubled=visit.read(views.troubled, list_id, _TROUBLES, _MOST_TROUBLED),
        is_stalled=upload and uploads.is_stalled(counts[Status.UNKNOWN], window),
        is_stray=upload and not settings.knows(upload.partner),
    )


def download(visit: Visit) -> Response:
    listed, gateway = _find(visit, visit.number_in_path("id")), visit.backend.settings.gateway
    records = visit.read(outcomes.records, listed, gateway.part_size)
    data = results.as_csv(results.COLUMNS, records, results.separator(gateway.region))
    return files.download(f"list-{listed.run.id}-results.csv", data)


def pause(visit: Visit) -> Response:
    listed = _named(visit)
    if not listed.run.ended:
        visit.write(pauses.pause, _scope(listed), visit.actor, visit.now)
    return visit.redirect(url("lists", listed.run.id))


def resume(visit: Visit) -> Response:
    listed = _named(visit)
    visit.write(pauses.resume, _scope(listed), visit.actor, visit.now)
    return visit.redirect(url("lists", listed.run.id))


def cancel(visit: Visit) -> Response:
    listed = _named(visit)
    visit.write(_cancel, visit, listed)
    return visit.redirect(url("lists", listed.run.id))


def _cancel(connection: Connection, visit: Visit, listed: Listed) -> None:
    lists.take_lock(connection)
    (run,) = lists.runs(connection, id=listed.run.id)
    if run.ended == lists.FINISHED:
        return
    done = lists.cancel(connection, [run.id], visit.actor, visit.now, visit.backend.settings.policy)
    if done.cancelled or not run.ended:
        target = f"list {run.id}" + (f" for {listed.partner}" if listed.partner else "")
        audit.record_action(connection, visit.actor, "cancel list", [target], visit.now)


def _state(listed: Listed, paused: list[Pause], now: float) -> str:
    if listed.run.ended:
        return "finished" if listed.run.ended == lists.FINISHED else "cancelled"
    if pauses.covering(paused, Flow.SENDING, listed.partner or "", listed.run.id):
        return "paused"
    if not listed.upload:
        return "unfinished"
    return "scheduled" if listed.upload.start_at > now else "sending"


def _scope(listed: Listed) -> Scope:
    return Scope(Flow.SENDING, listed.partner, listed.run.id)


def _named(visit: Visit) -> Listed:
    return _find(visit, whole_number(visit.form.get("list", "")) or 0)


def _find(visit: Visit, list_id: int) -> Listed:
    if not (listed := visit.read(views.one, list_id)):
        raise HTTPException(404, "There is no such list.")
    return listed
