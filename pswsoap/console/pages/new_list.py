"""A new list: its file, its text, a test, and the decision to send.

The file stays in the browser, which posts it anew for each check. So nothing is kept until the
list is sent, and any process can answer any step. The answers are pieces of the one page.
"""

import json
import secrets

from starlette.responses import Response

from pswsoap.bulk.sending import samples
from pswsoap.console import forms, list_form
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit, whole_number
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.operations import list_uploads, lists
from pswsoap.operations.context import Context
from pswsoap.operations.list_uploads import UploadResult
from pswsoap.settings import LIST_PARTNER

_INPUT_ERRORS = (UnreadableInput, SettingsError, InvalidMessage)


def show(visit: Visit) -> Response:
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


def check(visit: Visit) -> Response:
    return _submit(visit, approved=False)


def send(visit: Visit) -> Response:
    return _submit(visit, approved=True)


def preview(visit: Visit) -> Response:
    try:
        settings, form = _context(visit).settings, visit.form
        options = list_form.message_options(form)
        text, size = samples.preview(list_form.sample(form), options, settings)
    except _INPUT_ERRORS as error:
        return visit.render("list_preview.html", flaw=list_form.reworded(str(error)))
    return visit.render("list_preview.html", flaw=None, text=text, size=size)


def send_test(visit: Visit) -> Response:
    try:
        context, form = _context(visit), visit.form
        phone, options = form.get("phone", "").strip(), list_form.message_options(form)
        mailing = samples.test_list(list_form.sample(form), phone, options, context.settings)
        reference, delay = lists.send_test(context, mailing)
    except _INPUT_ERRORS as error:
        return visit.render("list_test.html", flaw=list_form.reworded(str(error)))
    return visit.render("list_test.html", flaw=None, reference=reference, delay=delay)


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
