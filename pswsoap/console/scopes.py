"""How a page keeps a user who is limited to some partners away from the others.

Such a user's reads are always narrowed by the store. Writes are not, so an action's scope checks
what the form names before the page runs. A page with no scope is closed to such users.
"""

from collections.abc import Callable, Sequence

from starlette.exceptions import HTTPException

from pswsoap.console.visit import Visit, whole_number
from pswsoap.store import views
from pswsoap.store.outbox import lists

Scope = Callable[[Visit], None]

_MOST_CHECKED = 100


def reads(visit: Visit) -> None:
    """All that the page shows comes from `visit.read` and `visit.backend`, and it never writes."""


def own_partner(visit: Visit) -> None:
    """The action touches only the partner in the form's `partner`."""
    _require([visit.user.sees(each) for each in visit.form.getlist("partner")], "partner")


def own_partner_and_lists(visit: Visit) -> None:
    """The same, but it also stops the lists in `running`."""
    own_partner(visit)
    if ids := [whole_number(each) or 0 for each in _named(visit, "running")]:
        _require([visit.read(lists.runs, id=each) for each in ids], "lists")


def own_list(visit: Visit) -> None:
    """The action touches only the list in the form's `list`."""
    ids = [whole_number(each) or 0 for each in _named(visit, "list")]
    _require([visit.read(lists.runs, id=each) for each in ids], "lists")


def own_messages(visit: Visit) -> None:
    """The action touches only the messages in the form's `message`."""
    found = [visit.read(views.message, each) for each in _named(visit, "message")]
    _require(found, "messages")


def own_events(visit: Visit) -> None:
    """The action touches only the events in `event`, or with `all` those that a read finds."""
    ids = [whole_number(each) or 0 for each in _named(visit, "event")]
    if ids or not visit.form.get("all"):
        _require([visit.read(views.event, each) for each in ids], "events")


def _named(visit: Visit, field: str) -> list[str]:
    named = visit.form.getlist(field)
    if len(named) > _MOST_CHECKED:
        raise HTTPException(400, f"Nothing was done: choose from 1 to {_MOST_CHECKED} {field}s.")
    return named


def _require(found: Sequence[object], noun: str) -> None:
    """The answer is the same for another partner's as for one that does not exist."""
    if not (found and all(found)):
        raise HTTPException(403, f"Nothing was done: you can act only on your own {noun}.")
