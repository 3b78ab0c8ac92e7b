"""A new list: its file, its text, a test, and the word to send.

The file stays in the browser, which posts it anew for each check. So nothing is kept until the
list is sent, and any process can answer any step. The answers are pieces of the one page.
"""

import json
import secrets

from starlette.responses import Response

from pswsoap.bulk.checking import Mailing
from pswsoap.bulk.uploading import apart, samples
from pswsoap.bulk.uploading.orders import Review
from pswsoap.console import forms, list_form
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit
from pswsoap.errors import InvalidMessage, SettingsError, UnreadableInput
from pswsoap.model import Outcome
from pswsoap.settings import LIST_PARTNER
from pswsoap.store import audit
from pswsoap.store.outbox import intake

_FLAWS = (UnreadableInput, SettingsError, InvalidMessage)


def show(visit: Visit) -> Response:
    settings = visit.backend.settings
    names = dict.fromkeys([LIST_PARTNER, *settings.partners])
    return visit.render(
        "new_list.html",
        partners=[(each, each) for each in names if visit.user.sees(each)],
        region=settings.gateway.region or "",
        most_bytes=forms.UPLOAD_BYTES,
        most_in_text=list_form.MOST_IN_TEXT,
    )


def check(visit: Visit) -> Response:
    return _review(visit, approved=False)


def send(visit: Visit) -> Response:
    return _review(visit, approved=True)


def preview(visit: Visit) -> Response:
    try:
        sample, settings = list_form.sample(visit), list_form.settings(visit)
        text, size = samples.preview(sample, list_form.wording(visit), settings)
    except _FLAWS as error:
        return visit.render("list_preview.html", flaw=list_form.reworded(str(error)))
    return visit.render("list_preview.html", flaw=None, text=text, size=size)


def send_test(visit: Visit) -> Response:
    try:
        sample, settings = list_form.sample(visit), list_form.settings(visit)
        phone = visit.form.get("phone", "").strip()
        mailing = samples.message(sample, phone, list_form.wording(visit), settings)
        reference = _queue(visit, mailing)
    except _FLAWS as error:
        return visit.render("list_test.html", flaw=list_form.reworded(str(error)))
    ((_, message),) = mailing.entries
    hold = mailing.rules.hold(message, visit.now)
    return visit.render("list_test.html", flaw=None, reference=reference, hold=hold)


def _queue(visit: Visit, mailing: Mailing) -> str | None:
    """As an ordinary message, so that the list does not count it as sent."""
    (row,) = mailing.rows
    if not row.message:
        raise UnreadableInput(row.error)
    order = intake.Order(mailing.partner, [row.message], rules=mailing.rules)
    (verdict,) = visit.write(intake.submit, order, visit.now)
    if verdict.outcome is not Outcome.ACCEPTED:
        raise UnreadableInput(verdict.detail)
    visit.write(audit.record_action, visit.actor, "send test", [verdict.reference], visit.now)
    visit.backend.wake(mailing.partner)
    return verdict.reference


def _review(visit: Visit, *, approved: bool) -> Response:
    try:
        order = list_form.order(visit, approved=approved)
    except UnreadableInput as error:
        review, start_at = Review(obstacle=str(error)), None
    else:
        review, start_at = apart.review(order), order.start_at
    if review.list_id:
        return visit.redirect(url("lists", review.list_id))
    return visit.render(
        "list_review.html",
        review=review,
        reworded=list_form.reworded,
        columns=samples.names(review.sample) if review.sample else [],
        sample=json.dumps(review.sample),
        ticket=secrets.token_hex(16),
        start_at=start_at,
        approved=approved,
        form=visit.form,
    )
