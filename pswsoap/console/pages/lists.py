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
from pswsoap.console.request import PageRequest, whole_number
from pswsoap.console.routes import route
from pswsoap.console.search import PAGE_SIZE
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.formatting import counted
from pswsoap.operations import list_uploads, lists
from pswsoap.operations.context import Context
from pswsoap.operations.list_uploads import UploadResult
from pswsoap.settings import LIST_PARTNER

_INPUT_ERRORS = (UnreadableInput, SettingsError, InvalidMessage)


@route("GET", "/lists/new", confirms=True)
def new(request: PageRequest) -> Response:
    context, like = request.context, whole_number(request.query.get("like", ""))
    names = dict.fromkeys([LIST_PARTNER, *context.settings.partners])
    return request.render(
        "new_list.html",
        partners=[(each, each) for each in names if context.actor.sees(each)],
        is_limited=context.actor.is_limited,
        templates=lists.with_templates(context, like),
        like=like,
        region=list_form.usual_region(context),
        most_bytes=forms.UPLOAD_BYTES,
        longest_text=list_form.LONGEST_TEXT,
    )


@route("POST", "/lists/check")
def check(request: PageRequest) -> Response:
    return _submit(request, approved=False)


@route("POST", "/lists/send")
def send(request: PageRequest) -> Response:
    return _submit(request, approved=True)


@route("POST", "/lists/preview")
def preview(request: PageRequest) -> Response:
    try:
        settings, form = _context(request).settings, request.form
        options = list_form.message_options(form)
        text, size = samples.preview(list_form.sample(form), options, settings)
    except _INPUT_ERRORS as error:
        return request.render("list_preview.html", flaw=list_form.reworded(str(error)))
    return request.render("list_preview.html", flaw=None, text=text, size=size)


@route("POST", "/lists/test")
def send_test(request: PageRequest) -> Response:
    try:
        context, form = _context(request), request.form
        phone, options = form.get("phone", "").strip(), list_form.message_options(form)
        mailing = samples.test_list(list_form.sample(form), phone, options, context.settings)
        reference, delay = lists.send_test(context, mailing)
    except _INPUT_ERRORS as error:
        return request.render("list_test.html", flaw=list_form.reworded(str(error)))
    return request.render("list_test.html", flaw=None, reference=reference, delay=delay)


@route("GET", "/lists")
def index(request: PageRequest) -> Response:
    before = whole_number(request.query.get("before", ""))
    found = lists.latest(request.context, PAGE_SIZE + 1, before)
    return request.render("lists.html", rows=found[:PAGE_SIZE], has_older=len(found) > PAGE_SIZE)


@route("GET", "/lists/{id}")
def show(request: PageRequest) -> Response:
    return request.render(
        "list.html", status=lists.status(request.context, request.number_in_path("id"))
    )


@route("GET", "/lists/{id}/results.csv")
def download(request: PageRequest) -> Response:
    list_id, region = request.number_in_path("id"), request.context.settings.gateway.region
    records = lists.stored_results(request.context, list_id)
    data = results.as_csv(results.COLUMNS, records, results.separator(region))
    return files.download(f"list-{list_id}-results.csv", data)


@route("POST", "/lists/pause")
def pause(request: PageRequest) -> Response:
    if lists.pause(request.context, _list_id(request)):
        return _notify(request, "is paused.")
    return _notify(request, "had already ended, so there was nothing to pause.", ok=False)


@route("POST", "/lists/resume")
def resume(request: PageRequest) -> Response:
    try:
        since = float(request.form.get("since", ""))
    except ValueError:
        since = None
    if holder := lists.resume(request.context, _list_id(request), since):
        return _notify(request, f"still waits: {holder.actor} has paused {holder.scope}.", ok=False)
    return _notify(request, "is no longer paused.")


@route("POST", "/lists/cancel")
def cancel(request: PageRequest) -> Response:
    in_flight = lists.cancel(request.context, _list_id(request)).in_flight
    status = lists.status(request.context, _list_id(request))
    if status.state != "cancelled":
        return _notify(request, "had already finished, so there was nothing to cancel.", ok=False)
    late = f" For {in_flight:,} that were being sent, it came too late." if in_flight else ""
    unsent = counted(status.cancelled, "message")
    return _notify(request, f"is cancelled, and {unsent} will not be sent.{late}")


def _submit(request: PageRequest, *, approved: bool) -> Response:
    try:
        context = _context(request)
        data = request.uploads.get("file")
        upload = list_form.upload(request.form, data, request.now, approved=approved)
    except UnreadableInput as error:
        result, start_at = UploadResult(obstacle=str(error)), None
    else:
        result, start_at = list_uploads.submit(context, upload), upload.start_at
    if result.list_id:
        return request.redirect(url("lists", result.list_id))
    return request.render(
        "list_review.html",
        result=result,
        reworded=list_form.reworded,
        sample=json.dumps(result.sample),
        key=secrets.token_hex(16),
        start_at=start_at,
        form=request.form,
    )


def _context(request: PageRequest) -> Context:
    """Return the context for the form. The right comes first: an error can name a partner."""
    request.context.require_operator(request.form.get("partner", ""))
    return list_form.with_region(request.context, request.form)


def _notify(request: PageRequest, words: str, *, ok: bool = True) -> Response:
    """Say how the list stands now, so that a second click reads as the first did."""
    return request.notify(
        url("lists", _list_id(request)), f"List {_list_id(request)} {words}", ok=ok
    )


def _list_id(request: PageRequest) -> int:
    return whole_number(request.form.get("list", "")) or 0
