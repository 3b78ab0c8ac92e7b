"""What waits for a person, and what a person can do about it."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

from sqlalchemy import Connection
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console import files, paging
from pswsoap.console.formats import url
from pswsoap.console.pages import messages
from pswsoap.console.visit import Visit, whole_number
from pswsoap.rules import Refusal, Rulebooks
from pswsoap.settings import Settings
from pswsoap.store import inbox, outbox, views
from pswsoap.store.database.sql import chunks
from pswsoap.store.outbox.intervention import Resent
from pswsoap.store.rows import StoredEvent, StoredMessage
from pswsoap.store.statuses import Change, Status
from pswsoap.store.views import Search, overview

MOST_REPLAYED = 10_000
_MOST_CHOSEN = 100
_IN_SUMMARY = 5


def _unknown(visit: Visit, size: int) -> paging.Page[Any]:
    return messages.find(visit, Search(status=Status.UNKNOWN), size)


def _events(visit: Visit, size: int, **only: Any) -> paging.Page[Any]:
    return paging.fetch(visit.query, visit.finder(views.find_events, **only), size=size)


def _unreadable(visit: Visit, size: int) -> paging.Page[Any]:
    return paging.fetch(visit.query, visit.finder(views.unreadable_callbacks), size=size)


def _actions(visit: Visit, size: int) -> paging.Page[Any]:
    return paging.fetch(visit.query, visit.finder(views.find_actions), size=size)


_SECTIONS: dict[str, Callable[[Visit, int], paging.Page[Any]]] = {
    "unknown": _unknown,
    "dead": partial(_events, dead=True),
    "unreadable": _unreadable,
    "unmatched": partial(_events, unmatched=True),
    "actions": _actions,
}


def summary(visit: Visit) -> Response:
    return _render(visit, list(_SECTIONS), _IN_SUMMARY)


def section(visit: Visit) -> Response:
    if visit.path["section"] not in _SECTIONS:
        raise HTTPException(404)
    return _render(visit, [visit.path["section"]], paging.SIZE)


def _render(visit: Visit, names: Sequence[str], size: int) -> Response:
    pages = {name: _SECTIONS[name](visit, size) for name in names}
    return visit.render(
        "attention.html",
        pages=pages,
        stuck=visit.read(overview.stuck),
        possible=_possible_reports(visit, pages["unknown"].rows if "unknown" in pages else []),
        most_replayed=MOST_REPLAYED,
    )


def _possible_reports(visit: Visit, rows: Sequence[StoredMessage]) -> dict[int, list[StoredEvent]]:
    return {stored.id: visit.read(views.possible_reports, stored.id) for stored in rows}


def unreadable_body(visit: Visit) -> Response:
    key = visit.number_in_path("id")
    body = visit.read(views.unreadable_body, key)
    if body is None:
        raise HTTPException(404, "This callback is no longer kept.")
    return files.download(f"callback-{key}.bin", body)


def confirm_resend(visit: Visit) -> Response:
    return _confirm(visit, Change.RESEND)


def confirm_cancel(visit: Visit) -> Response:
    return _confirm(visit, Change.CANCEL)


def _confirm(visit: Visit, change: Change) -> Response:
    found = (visit.read(views.message, each) for each in _chosen(visit.query, "message"))
    rows = [stored for stored in found if stored and stored.status in change.sources]
    return visit.render(
        "confirm.html",
        action=change.name.lower(),
        rows=rows,
        possible=_possible_reports(visit, rows),
    )


def resend(visit: Visit) -> Response:
    chosen = _chosen(visit.form, "message")
    seen = {each: whole_number(visit.form.get(f"attempts-{each}", "")) for each in chosen}
    settings = visit.backend.settings
    done, refused = visit.write(_resend_as_seen, seen, visit.actor, visit.now, settings)
    return _acted_on(visit, "resend", chosen, done, refused.values())


def _resend_as_seen(
    connection: Connection, seen: dict[str, int | None], actor: str, now: float, settings: Settings
) -> Resent:
    """A confirmation is for the attempts that it showed, so posting it twice sends only once."""
    found = {reference: views.message(connection, reference) for reference in seen}
    same = [key for key, stored in found.items() if stored and stored.attempts == seen[key]]
    return outbox.resend(connection, same, actor, Rulebooks(settings), now, settings.policy)


def cancel(visit: Visit) -> Response:
    chosen = _chosen(visit.form, "message")
    done = visit.write(outbox.cancel, chosen, visit.actor, visit.now, visit.backend.settings.policy)
    return _acted_on(visit, "cancel", chosen, done)


def replay(visit: Visit) -> Response:
    if visit.form.get("all"):
        ids = visit.read(views.dead_letter_ids, MOST_REPLAYED)
    else:
        ids = [whole_number(each) or 0 for each in _chosen(visit.form, "event")]
    # In short transactions, so that messages are still taken meanwhile.
    done = sum(
        len(visit.write(inbox.replay, part, visit.actor, visit.backend.database.now()))
        for part in chunks(ids)
    )
    _wake(visit)
    back = url("events", ids[0]) if ids and visit.form.get("stay") else url("attention")
    return visit.acted("replay", done, len(ids) - done, back)


def _acted_on(
    visit: Visit,
    action: str,
    chosen: Sequence[str],
    done: Sequence[str],
    refused: Collection[Refusal] = (),
) -> Response:
    _wake(visit)
    back = url("messages", done[0]) if len(chosen) == len(done) == 1 else url("attention")
    return visit.acted(action, len(done), len(chosen) - len(done), back, refused)


def _wake(visit: Visit) -> None:
    for partner in visit.backend.settings.partners:
        visit.backend.wake(partner)


def _chosen(values: QueryParams, name: str) -> list[str]:
    chosen = list(dict.fromkeys(values.getlist(name)))
    if not 0 < len(chosen) <= _MOST_CHOSEN:
        raise HTTPException(400, f"Nothing was done: choose from 1 to {_MOST_CHOSEN} {name}s.")
    return chosen
