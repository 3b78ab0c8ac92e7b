"""Lists, from the console or the command: how far they have come, and stopping them.

A button's notice says how the list stands afterwards, so a second click reads as the first did.
"""

from starlette.responses import Response

from pswsoap.bulk.sending import report, results
from pswsoap.console import files, paging
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit, whole_number
from pswsoap.operations import lists


def index(visit: Visit) -> Response:
    before = whole_number(visit.query.get("before", ""))
    found = lists.latest(visit.context, paging.SIZE + 1, before)
    return visit.render("lists.html", rows=found[: paging.SIZE], has_older=len(found) > paging.SIZE)


def show(visit: Visit) -> Response:
    return visit.render("list.html", status=lists.status(visit.context, visit.number_in_path("id")))


def download(visit: Visit) -> Response:
    list_id, region = visit.number_in_path("id"), visit.context.settings.gateway.region
    records = lists.stored_results(visit.context, list_id)
    data = results.as_csv(results.COLUMNS, records, results.separator(region))
    return files.download(f"list-{list_id}-results.csv", data)


def pause(visit: Visit) -> Response:
    if lists.pause(visit.context, _list_id(visit)):
        return _notify(visit, "is paused.")
    return _notify(visit, "had already ended, so there was nothing to pause.", ok=False)


def resume(visit: Visit) -> Response:
    try:
        since = float(visit.form.get("since", ""))
    except ValueError:
        since = None
    if holder := lists.resume(visit.context, _list_id(visit), since):
        return _notify(visit, f"still waits: {holder.actor} has paused {holder.scope}.", ok=False)
    return _notify(visit, "is no longer paused.")


def cancel(visit: Visit) -> Response:
    in_flight = lists.cancel(visit.context, _list_id(visit)).in_flight
    status = lists.status(visit.context, _list_id(visit))
    if status.state != "cancelled":
        return _notify(visit, "had already finished, so there was nothing to cancel.", ok=False)
    late = f" For {in_flight:,} that were being sent, it came too late." if in_flight else ""
    unsent = report.count(status.cancelled, "message")
    return _notify(visit, f"is cancelled, and {unsent} will not be sent.{late}")


def _notify(visit: Visit, words: str, *, ok: bool = True) -> Response:
    address = url("lists", _list_id(visit))
    if not hasattr(visit, "notify"):  # SHIM
        return visit.redirect(address)
    response: Response = visit.notify(address, f"List {_list_id(visit)} {words}", ok=ok)
    return response


def _list_id(visit: Visit) -> int:
    return whole_number(visit.form.get("list", "")) or 0
