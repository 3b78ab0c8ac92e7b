"""Cancelling, resending and replaying: of those that are named, or of all that a filter finds."""

from collections.abc import Mapping
from functools import partial

from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import packing
from pswsoap.console.formats import url
from pswsoap.console.request import PageRequest, whole_number
from pswsoap.console.routes import route
from pswsoap.console.search import SearchForm, typed_in
from pswsoap.operations import actions, messages, partners
from pswsoap.operations.actions import ACTIONS, REPLAY, Action, ActionResult, Found, Selection

MOST_REPLAYED = 10_000

_FIELDS = ("partner", "status", "sender", "number", "since", "until", "list_id")
_MOST_NAMED = 100
_SAMPLE = 5
_NO_VERSION = -1  # which nothing has


def _confirm(action: Action, request: PageRequest) -> Response:
    context = request.context
    selection, _ = actions.select(context, action, dict.fromkeys(_named(request.query, action)))
    rows = list(messages.by_id(context, list(selection.versions)))
    return request.render(
        "confirm.html",
        action=action,
        rows=rows,
        versions=selection.versions,
        possible={each.id: messages.possible_reports(context, each) for each in rows},
    )


def _act_on_messages(action: Action, request: PageRequest) -> Response:
    result, named = _act_on_named(request, action, "attempts")
    is_one = len(named) == result.changed == 1
    return _notify(request, result, url("messages", *named) if is_one else url("attention"))


for _each in ACTIONS.values():
    if _each.noun == "message":
        route("GET", f"/{_each.verb}", confirms=True)(partial(_confirm, _each))
        route("POST", f"/{_each.verb}")(partial(_act_on_messages, _each))


@route("POST", "/replay")
def replay(request: PageRequest) -> Response:
    if not request.form.get("all"):
        result, named = _act_on_named(request, REPLAY, "replays")
        is_staying = named and request.form.get("stay")
        return _notify(request, result, url("events", named[0]) if is_staying else url("attention"))
    if "ids" in request.form:
        selection = Selection(_unpack(request), REPLAY.everything)
    else:
        selection = dead_letters(request).selection
    return _notify(request, actions.apply(request.context, REPLAY, selection), url("attention"))


def dead_letters(request: PageRequest) -> Found:
    """Select the dead letters that one press of a button replays."""
    return actions.find(request.context, REPLAY, REPLAY.everything, MOST_REPLAYED)


@route("GET", "/many", confirms=True)
def count(request: PageRequest) -> Response:
    action, context = _action(request.query), request.context
    form = _search_form(request, action, request.query)
    found = None if form.errors else actions.find(context, action, form.filter)
    ids = list(found.selection.versions) if found else []
    packed, taken = packing.pack(found.selection.versions if found else {})
    return request.render(
        "many.html",
        form.status,
        action=action,
        filters=form,
        partners=partners.names(context),
        found=found,
        packed=packed,
        taken=taken,
        sample=list(messages.by_id(context, ids[:_SAMPLE])) if action.noun == "message" else [],
    )


@route("POST", "/many")
def act(request: PageRequest) -> Response:
    """Act on what was counted, unless the form asks for a count or its filter is a new one."""
    action = _action(request.form)
    form = _search_form(request, action, request.form)
    request.context.require_operator(*filter(None, [form.filter.partner]))
    again = url("many", action=action.verb, **form.typed)
    if "count" in request.form or form.errors:
        return request.redirect(again)
    if request.form.get("counted", form.fingerprint) != form.fingerprint:
        words = "Nothing was done, since you had changed the filter. This is its count."
        return request.notify(again, words, ok=False)
    list_ids = [whole_number(each) or 0 for each in request.form.getlist("running")[:_MOST_NAMED]]
    selection = Selection(_unpack(request), form.filter, list_ids, _counted_at(request))
    result = actions.apply(request.context, action, selection, request.form.get("reason"))
    return _notify(request, result, again)


def _act_on_named(
    request: PageRequest, action: Action, version: str
) -> tuple[ActionResult, list[str]]:
    """Act on those that the form names. Also return the names that were found."""
    form = request.form
    seen = {each: whole_number(form.get(f"{version}-{each}", "")) for each in _named(form, action)}
    if action is actions.RESEND:  # with no version, a form that is posted again would send again
        seen = {each: _NO_VERSION if its is None else its for each, its in seen.items()}
    selection, ids = actions.select(request.context, action, seen, _counted_at(request))
    return actions.apply(request.context, action, selection, form.get("reason")), list(ids)


def _notify(request: PageRequest, result: ActionResult, address: str) -> Response:
    is_whole = result.changed > 0 and not (result.skipped or result.refused)
    return request.notify(address, " ".join(result.summary), ok=is_whole)


def _action(values: Mapping[str, str]) -> Action:
    if action := ACTIONS.get(values.get("action", actions.CANCEL.verb)):
        return action
    raise HTTPException(404)


def _search_form(request: PageRequest, action: Action, values: QueryParams) -> SearchForm:
    typed = typed_in(values, _FIELDS)
    if own := request.context.actor.partners:  # so that the audit entry is their partner's
        typed.setdefault("partner", own[0])
    return SearchForm.read(typed, partial(actions.read_filter, request.context, action))


def _named(values: QueryParams, action: Action) -> list[str]:
    named = list(dict.fromkeys(values.getlist(action.noun)))
    if not 0 < len(named) <= _MOST_NAMED:
        words = f"Nothing was done: choose from 1 to {_MOST_NAMED} {action.noun}s."
        raise HTTPException(400, words)
    return named


def _unpack(request: PageRequest) -> dict[int, int]:
    try:
        return packing.unpack(request.form.get("ids", ""))
    except ValueError:
        raise HTTPException(400, "Nothing was done: the form is damaged. Count again.") from None


def _counted_at(request: PageRequest) -> float:
    try:
        return float(request.form.get("counted_at", 0))
    except ValueError:
        return 0
