"""`pswsoap pause` and `pswsoap resume`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli import selecting
from pswsoap.cli.common import AsJson, Config, Exit, actor, complain, emit, open_store, shown, stamp
from pswsoap.cli.selecting import ListName

if TYPE_CHECKING:
    from pswsoap.settings import Settings
    from pswsoap.store.database import Database
    from pswsoap.store.pauses import Pause, Scope

COLUMNS = ("flow", "partner", "list", "since", "by", "reason")

Partner = Annotated[str | None, Option(help="Only this partner; by default all.")]
Forwarding = Annotated[
    bool,
    Option(
        "--forwarding", help="Act on the forwarding of events to partners, instead of on sending."
    ),
]


def pause(
    partner: Partner = None,
    list_name: ListName = None,
    forwarding: Forwarding = False,
    reason: Annotated[
        str | None, Option(help="Why you are pausing. It is shown in the console.")
    ] = None,
    show: Annotated[bool, Option("--show", help="Only list the pauses in force.")] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Hold sending on every node, until `resume`. Messages are still taken, and queued."""
    from pswsoap.store import pauses

    with open_store(config) as (settings, database):
        if show:
            rows = [_describe(each.scope, each) for each in database.read(pauses.in_force)]
            named = (
                rows if as_json else [{**row, "partner": row["partner"] or "all"} for row in rows]
            )
            return emit(named, as_json, COLUMNS, "Nothing is paused.")
        scope = _scope(settings, database, partner, list_name, forwarding)
        is_news = database.write(pauses.pause, scope, actor(), database.now(), reason)
        holder = _holder(scope, database.read(pauses.in_force))
    words = f"{'Paused' if is_news else 'Already paused'}: {scope}. To go on: {_remedy(scope)}"
    return _tell(scope, holder, words, as_json)


def resume(
    partner: Partner = None,
    list_name: ListName = None,
    forwarding: Forwarding = False,
    everything: Annotated[bool, Option("--all", help="Lift every pause, of every kind.")] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Lift the pause that `pause` made with the same options. Other pauses stay."""
    from pswsoap.store import pauses

    if everything and (partner is not None or list_name is not None or forwarding):
        raise typer.BadParameter("it goes with no other choice", param_hint="--all")
    with open_store(config) as (settings, database):
        asked = _scope(settings, database, partner, list_name, forwarding)
        every = [each.scope for each in database.read(pauses.in_force) if everything]
        lifted = {
            scope: database.write(pauses.resume, scope, actor(), database.now())
            for scope in every or [asked]
        }
        left = database.read(pauses.in_force)
    for scope, was_paused in lifted.items():
        words = f"Lifted the pause on {scope}." if was_paused else f"There was no pause on {scope}."
        _tell(scope, _holder(scope, left), words, as_json)
    for each in left:
        complain(f"still paused: {each.scope}. To go on: {_remedy(each.scope)}")
    is_in_vain = not any(lifted.values()) and any(asked.covers(*each.scope) for each in left)
    raise typer.Exit(Exit.REFUSED if is_in_vain or _holder(asked, left) else Exit.DONE)


def _scope(
    settings: "Settings",
    database: "Database",
    partner: str | None,
    list_name: str | None,
    forwarding: bool,
) -> "Scope":
    from pswsoap.store.pauses import Flow, Scope

    if list_name is not None:
        if forwarding or partner is not None:
            raise typer.BadParameter("it goes with no other choice", param_hint="--list")
        list_id, owner = selecting.list_of(database, list_name)
        return Scope(Flow.SENDING, owner, list_id)
    if partner is not None:
        _require_known(partner, settings, database)
    return Scope(Flow.FORWARDING if forwarding else Flow.SENDING, partner)


def _require_known(partner: str, settings: "Settings", database: "Database") -> None:
    """A misspelt name must not look like a pause that has taken hold."""
    from pswsoap.store import pauses
    from pswsoap.store.outbox import claims

    paused = (each.scope.partner for each in database.read(pauses.in_force))
    known = sorted({*settings.partners, *database.read(claims.waiting), *filter(None, paused)})
    if partner not in known:
        others = f"there are: {', '.join(known)}" if known else "the settings have no partners"
        words = f"there is no partner '{shown(partner)}'; {others}"
        raise typer.BadParameter(words, param_hint="--partner")


def _holder(scope: "Scope", found: Sequence["Pause"]) -> "Pause | None":
    return next((each for each in found if each.scope.covers(*scope)), None)


def _remedy(scope: "Scope") -> str:
    from pswsoap.store.pauses import Flow

    if scope.list_id:
        return f"pswsoap resume --list {scope.list_id}"
    flow = " --forwarding" if scope.flow is Flow.FORWARDING else ""
    return f"pswsoap resume{flow}{f' --partner {scope.partner}' if scope.partner else ''}"


def _tell(scope: "Scope", holder: "Pause | None", words: str, as_json: bool) -> None:
    emit([_describe(scope, holder)] if as_json else [], as_json, COLUMNS, shown(words))


def _describe(scope: "Scope", holder: "Pause | None") -> dict[str, Any]:
    return {
        "partner": scope.partner,
        "paused": holder is not None,
        "flow": scope.flow.value,
        "list": scope.list_id,
        "since": holder and stamp(holder.since),
        "by": holder and holder.actor,
        "reason": holder and holder.reason,
    }
