"""`pswsoap pause` and `pswsoap resume`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli.actions import ListName
from pswsoap.cli.common import AsJson, Config, Exit, complain, emit, open_context, shown, stamp

if TYPE_CHECKING:
    from pswsoap.operations.context import Context
    from pswsoap.operations.pauses import Pause, Scope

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
    """Pause sending on every node, until `resume`. New messages are still stored and queued."""
    from pswsoap.operations import pauses

    with open_context(config) as context:
        if show:
            rows = [_describe(each.scope, each) for each in pauses.in_force(context)]
            named = (
                rows if as_json else [{**row, "partner": row["partner"] or "all"} for row in rows]
            )
            return emit(named, as_json, COLUMNS, "Nothing is paused.")
        result = pauses.pause(context, _scope(context, partner, list_name, forwarding), reason)
    scope, state = result.scope, "Paused" if result.changed else "Already paused"
    added = " Your reason is added." if reason and not result.changed else ""
    return _tell(
        scope, result.held_by, f"{state}: {scope}.{added} To go on: {_remedy(scope)}", as_json
    )


def resume(
    partner: Partner = None,
    list_name: ListName = None,
    forwarding: Forwarding = False,
    everything: Annotated[bool, Option("--all", help="Lift every pause, of every kind.")] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Lift the pause that `pause` made with the same options. Other pauses stay."""
    from pswsoap.operations import pauses

    if everything and (partner is not None or list_name is not None or forwarding):
        raise typer.BadParameter("it goes with no other choice", param_hint="--all")
    with open_context(config) as context:
        asked = _scope(context, partner, list_name, forwarding)
        pauses.require_known(context, asked)
        every = [each.scope for each in pauses.in_force(context) if everything]
        lifted = {scope: pauses.resume(context, scope).changed for scope in every or [asked]}
        left = pauses.in_force(context)
    for scope, was_paused in lifted.items():
        words = f"Lifted the pause on {scope}." if was_paused else f"There was no pause on {scope}."
        _tell(scope, pauses.covering(left, *scope), words, as_json)
    for each in left:
        complain(f"still paused: {each.scope}. To go on: {_remedy(each.scope)}")
    is_in_vain = not any(lifted.values()) and any(asked.covers(*each.scope) for each in left)
    raise typer.Exit(Exit.REFUSED if is_in_vain or pauses.covering(left, *asked) else Exit.DONE)


def _scope(
    context: "Context", partner: str | None, list_name: str | None, forwarding: bool
) -> "Scope":
    from pswsoap.operations.filters import read_list
    from pswsoap.operations.pauses import Flow, Scope

    if list_name is None:
        return Scope(Flow.FORWARDING if forwarding else Flow.SENDING, partner)
    if forwarding or partner is not None:
        raise typer.BadParameter("it goes with no other choice", param_hint="--list")
    found = read_list(context, list_name)
    return Scope(Flow.SENDING, found.partner, found.id)


def _remedy(scope: "Scope") -> str:
    from pswsoap.operations.pauses import Flow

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
