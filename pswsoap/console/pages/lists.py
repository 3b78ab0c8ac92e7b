"""Lists: sending a new one, following it, and stopping it.

A new list's file stays in the browser, which posts it anew for each check. So nothing is kept until
the list is sent, and any process can answer any step. Those answers are pieces of the one page.
"""

import json
import secrets

from starlette.responses import Response

from pswsoap.bulk.sending import results, samples
from pswsoap.console import files, forms, list_form
from pswsoap.console.formats import url
from pswsoap.console.routes import route
from pswsoap.console.searching import PAGE_SIZE
from pswsoap.console.visit import Visit, whole_number
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.operations import list_uploads, lists
from pswsoap.operations.context import Context
from pswsoap.operations.list_uploads import UploadResult
from pswsoap.settings import LIST_PARTNER
from pswsoap.stamps import counted

_INPUT_ERRORS = (UnreadableInput, SettingsError, InvalidMessage)


@route("GET", "/lists/new", confirms=True)
def new(visit: Visit) -> Response:
    context, like = visit.context, whole_number(visit.query.get("like", ""))
    names = dict.fromkeys([LIST_PARTNER, *context.settings.partners])
    return visit.render(
        "new_list.html",
        partners=[(each, each) for each in names if context.actor.sees(each)],
        is_limited=context.actor.is_limited,
        templates=lists.with_templates(context, like),
        like=like,
        region=context.settings.gateway.region or "",
        most_bytes=forms.UPLOAD_BYTES,
        longest_text=list_form.LONGEST_TEXT,
    )


@route("POST", "/lists/check")
def check(visit: Visit) -> Response:
    return _submit(visit, approved=False)


@route("POST", "/lists/send")
def send(visit: Visit) -> Response:
    return _submit(visit, approved=True)


@route("POST", "/lists/preview")
def preview(visit: Visit) -> Response:
    try:
        settings, form = _context(visit).settings, visit.form
        options = list_form.message_options(form)
        text, size = samples.preview(list_form.sample(form), options, settings)
    except _INPUT_ERRORS as error:
        return visit.render("list_preview.html", flaw=list_form.reworded(str(error)))
    return visit.render("list_preview.html", flaw=None, text=text, size=size)


@route("POST", "/lists/test")
def send_test(visit: Visit) -> Response:
    try:
        context, form = _context(visit), visit.form
        phone, options = form.get("phone", "").strip(), list_form.message_options(form)
        mailing = samples.test_list(list_form.sample(form), phone, options, context.settings)
        reference, delay = lists.send_test(context, mailing)
    except _INPUT_ERRORS as error:
        return visit.render("list_test.html", flaw=list_form.reworded(str(error)))
    return visit.render("list_test.html", flaw=None, reference=reference, delay=delay)


@route("GET", "/lists")
def index(visit: Visit) -> Response:
    before = whole_number(visit.query.get("before", ""))
    found = lists.latest(visit.context, PAGE_SIZE + 1, before)
    return visit.render("lists.html", rows=found[:PAGE_SIZE], has_older=len(found) > PAGE_SIZE)


@route("GET", "/lists/{id}")
def show(visit: Visit) -> Response:
    return visit.render("list.html", status=lists.status(visit.context, visit.number_in_path("id")))


@route("GET", "/lists/{id}/results.csv")
def download(visit: Visit) -> Response:
    list_id, region = visit.number_in_path("id"), visit.context.settings.gateway.region
    records = lists.stored_results(visit.context, list_id)
    data = results.as_csv(results.COLUMNS, records, results.separator(region))
    return files.download(f"list-{list_id}-results.csv", data)


@route("POST", "/lists/pause")
def pause(visit: Visit) -> Response:
    if lists.pause(visit.context, _list_id(visit)):
        return _notify(visit, "is paused.")
    return _notify(visit, "had already ended, so there was nothing to pause.", ok=False)


@route("POST", "/lists/resume")
def resume(visit: Visit) -> Response:
    try:
        since = float(visit.form.get("since", ""))
    except ValueError:
        since = None
    if holder := lists.resume(visit.context, _list_id(visit), since):
        return _notify(visit, f"still waits: {holder.actor} has paused {holder.scope}.", ok=False)
    return _notify(visit, "is no longer paused.")


@route("POST", "/lists/cancel")
def cancel(visit: Visit) -> Response:
    in_flight = lists.cancel(visit.context, _list_id(visit)).in_flight
    status = lists.status(visit.context, _list_id(visit))
    if status.state != "cancelled":
        return _notify(visit, "had already finished, so there was nothing to cancel.", ok=False)
    late = f" For {in_flight:,} that were being sent, it came too late." if in_flight else ""
    unsent = counted(status.cancelled, "message")
    return _notify(visit, f"is cancelled, and {unsent} will not be sent.{late}")


def _submit(visit: Visit, *, approved: bool) -> Response:
    try:
        context = _context(visit)
        data = visit.uploads.get("file")
        upload = list_form.upload(visit.form, data, visit.now, approved=approved)
    except UnreadableInput as error:
        result, start_at = UploadResult(obstacle=str(error)), None
    else:
        result, start_at = list_uploads.submit(context, upload), upload.start_at
    if result.list_id:
        return visit.redirect(url("lists", result.list_id))
    return visit.render(
        "list_review.html",
        result=result,
        reworded=list_form.reworded,
        sample=json.dumps(result.sample),
        key=secrets.token_hex(16),
        start_at=start_at,
        form=visit.form,
    )


def _context(visit: Visit) -> Context:
    """Return the context for the form. The right comes first: an error can name a partner."""
    visit.context.require_operator(visit.form.get("partner", ""))
    return list_form.with_region(visit.context, visit.form)


def _notify(visit: Visit, words: str, *, ok: bool = True) -> Response:
    """Say how the list stands now, so that a second click reads as the first did."""
    return visit.notify(url("lists", _list_id(visit)), f"List {_list_id(visit)} {words}", ok=ok)


def _list_id(visit: Visit) -> int:
    return whole_number(visit.form.get("list", "")) or 0
