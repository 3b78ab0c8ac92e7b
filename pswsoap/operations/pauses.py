"""Pausing and resuming."""

from typing import NamedTuple

from pswsoap.errors import quoted
from pswsoap.operations import partners
from pswsoap.operations.context import Context, InvalidInput
from pswsoap.store import pauses
from pswsoap.store.pauses import Flow as Flow
from pswsoap.store.pauses import Pause as Pause
from pswsoap.store.pauses import Scope as Scope
from pswsoap.store.pauses import covering as covering


class PauseResult(NamedTuple):
    scope: Scope
    changed: bool
    """False if it was already paused, or already resumed."""
    held_by: Pause | None
    """The pause that stops this scope afterwards, which may be a wider one."""


def in_force(context: Context) -> list[Pause]:
    """Return the pauses that bind the actor's partners, the oldest first."""
    return context.database.read(pauses.in_force)


def pause(context: Context, scope: Scope, reason: str | None = None) -> PauseResult:
    """Stop sending or forwarding. If it is paused already, the reason is added to that pause."""
    context.require_operator(scope.partner)
    require_known(context, scope)
    name, reason = context.actor.name, reason and reason.strip()
    is_new = context.database.write(pauses.pause, scope, name, context.now(), reason)
    return _result(context, scope, is_new)


def resume(context: Context, scope: Scope, since: float | None = None) -> PauseResult:
    """Lift the pause with just this scope. With `since`, only the one that began then."""
    context.require_operator(scope.partner)
    # A list's pause is found by the list alone, so it must be one that the actor can see.
    seen = [each for each in in_force(context) if _is_same(each.scope, scope)]
    lifted = any(since in (None, each.since) for each in seen) and context.database.write(
        pauses.resume, scope, context.actor.name, context.now()
    )
    if lifted:
        context.wake_all()
    return _result(context, scope, lifted)


def require_known(context: Context, scope: Scope) -> None:
    """Refuse a misspelt partner, which would look like a pause that has taken hold."""
    if scope.partner is None or scope.list_id:
        return
    paused = (each.scope.partner for each in in_force(context))
    known = sorted({*partners.names(context, with_lists=True), *filter(None, paused)})
    if scope.partner not in known:
        words = f"there is no partner {quoted(scope.partner)}; there are: {', '.join(known)}"
        raise InvalidInput({"partner": words})


def _is_same(one: Scope, other: Scope) -> bool:
    return one.list_id == other.list_id if other.list_id else one == other


def _result(context: Context, scope: Scope, changed: bool) -> PauseResult:
    return PauseResult(scope, changed, covering(in_force(context), *scope))
