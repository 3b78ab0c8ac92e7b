"""`pswsoap refusals`."""

from functools import partial
from typing import Annotated, Literal

from typer import Option

from pswsoap.cli import common
from pswsoap.cli.actions import Number, Partner, Since, Until
from pswsoap.cli.common import AsJson, Config, Limit, emit, open_context, stamp

COLUMNS = ("at", "partner", "kind", "interface", "address", "receiver", "times", "reason")


def refusals(
    partner: Partner = None,
    kind: Annotated[
        Literal["logon", "request", "message"] | None, Option(help="Only this kind of refusal.")
    ] = None,
    number: Number = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List what pswsoap refused, and why. That covers credentials, requests and messages."""
    from pswsoap.operations import overview

    typed = {"partner": partner, "kind": kind, "number": number, "since": since, "until": until}
    with open_context(config) as context:
        search = partial(overview.refusals, context, overview.read_refusal_filter(context, typed))
        found = common.listing(search, limit, as_json)
        rows = ({**row._asdict(), "at": stamp(row.at)} for row in found)
        emit(rows, as_json, COLUMNS, "No refusals.")
