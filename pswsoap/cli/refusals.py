"""`pswsoap refusals`."""

from typing import Annotated, Any, Literal

from typer import Option

from pswsoap.cli import common, selecting
from pswsoap.cli.common import AsJson, Config, Limit, emit, open_store, stamp
from pswsoap.cli.selecting import Number, Partner, Since, Until

COLUMNS = ("at", "partner", "kind", "interface", "address", "receiver", "times", "reason")


def refusals(
    partner: Partner = None,
    kind: Annotated[
        Literal["logon", "request", "message"] | None, Option(help="Only this kind.")
    ] = None,
    number: Number = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List what was turned away, and why. That covers logons, requests and messages."""
    from pswsoap.store import views

    start, end = selecting.period(since, until)
    with open_store(config) as (settings, database):
        person = number and common.read_number(number, settings)
        search = views.Search(number=person, partner=partner, since=start, until=end, kind=kind)

        def page(most: int, last: Any, newest_first: bool) -> list[Any]:
            after = last.id if last else None
            return [
                *database.read(views.find_refusals, search, most, after, newest_first=newest_first)
            ]

        found = common.listing(page, limit, as_json)
        rows = ({**row._asdict(), "at": stamp(row.at)} for row in found)
        emit(rows, as_json, COLUMNS, "No refusals.")
