"""`pswsoap optout`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from pswsoap.cli import bulk, common
from pswsoap.cli.common import AsJson, Config, Exit, Limit, complain, emit
from pswsoap.errors import UnreadableInput

if TYPE_CHECKING:
    from pswsoap.operations.context import Context
    from pswsoap.operations.opt_outs import OptOut, OptOutFile

app = common.new_app()

Numbers = Annotated[list[str], Argument(metavar="NUMBER...", help="Phone numbers.")]
Partner = Annotated[str | None, Option(help="For this partner only; by default for all.")]

_COLUMNS = ("number", "partner", "opted_out", "at", "how", "by")
_SHOWN = 50


@app.callback(invoke_without_command=True)
def optout(
    command: typer.Context,
    partner: Partner = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List or change who has opted out."""
    if common.leaves_to_subcommand(command, shared=("partner",)):
        return
    from pswsoap.operations import opt_outs

    with _open(config, partner) as context:
        entries = opt_outs.search(context, partner, limit or (None if as_json else _SHOWN))
        count = opt_outs.count(context, partner)
    _show(reversed(entries), as_json, "None to list." if count.unlisted else "No opt-outs.")
    if not limit and len(entries) < count.listed:
        print(f"The latest {_SHOWN} of {count.listed:,}; --json gives all.", file=sys.stderr)
    _mention_unlisted(count.unlisted)


@app.command()
def check(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Tell whether these numbers have opted out. It also says when, how and by whom."""
    from pswsoap.operations import opt_outs

    people = _read_numbers(numbers, config)
    with _open(config, partner) as context:
        _show(opt_outs.check(context, partner, people), as_json)


@app.command()
def add(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Opt these numbers out. Messages that are queued for them are suppressed."""
    from pswsoap.operations import opt_outs

    people = _read_numbers(numbers, config)
    with _open(config, partner, may_create=True) as context:
        opt_outs.add(context, partner, people)
        _show(opt_outs.check(context, partner, people), as_json)


@app.command()
def remove(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Lift the opt-outs of these numbers. They can then be texted again."""
    from pswsoap.operations import opt_outs

    people = _read_numbers(numbers, config)
    with _open(config, partner) as context:
        opt_outs.remove(context, partner, people)
        _show(opt_outs.check(context, partner, people), as_json)


@app.command("import")
def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, .xlsx, .xls or .ods.")],
    partner: Partner = None,
    to_column: bulk.ToColumn = None,
    country_column: bulk.CountryColumn = None,
    where: bulk.Where = None,
    region: bulk.Region = None,
    sheet: bulk.Sheet = None,
    include_hidden: bulk.IncludeHidden = False,
    only_visible: bulk.OnlyVisible = False,
    encoding: bulk.Encoding = None,
    separator: bulk.Separator = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Opt out every number in a file. Bad rows are named, and the rest are imported."""
    from pswsoap.bulk.reading import ReadOptions
    from pswsoap.operations import opt_outs

    settings, hidden = (
        bulk.settings_for(config, region, partner or ""),
        bulk.hidden_rows(include_hidden, only_visible),
    )
    sheet, to_column, country_column = map(bulk.as_typed, (sheet, to_column, country_column))
    options = ReadOptions(
        encoding, separator, sheet, to_column, hidden, country_column, bulk.conditions(where)
    )
    try:
        found = opt_outs.read_file(file, options, settings.gateway.region)
    except UnreadableInput as error:
        complain(f"{file}: {error}")
        raise typer.Exit(Exit.USAGE) from None
    with _open(config, partner, may_create=True) as context:
        new = opt_outs.import_file(context, partner, found)
        if as_json:
            people = [number for theirs in found.numbers.values() for number in theirs]
            _show(opt_outs.check(context, partner, people), as_json)
    _sum_up(found, new, as_json)


@app.command()
def export(
    file: Annotated[
        Path | None,
        Argument(
            metavar="[FILE]",
            help="The file to write; by default standard output.",
            callback=common.warn_if_workbook,
        ),
    ] = None,
    partner: Partner = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Write the opt-outs as CSV. A spreadsheet or `optout import` can read it."""
    from pswsoap.operations import opt_outs

    with _open(config, partner) as context:
        if file:
            _save(file, opt_outs.export(context, partner))
        if as_json:
            _show(reversed(opt_outs.search(context, partner)), as_json)
        elif not file:
            sys.stdout.buffer.write(opt_outs.export(context, partner))
        _mention_unlisted(opt_outs.count(context, partner).unlisted)


def _read_numbers(typed: list[str], config: Path | None) -> list[str]:
    """Read the numbers before the store is opened, so that a mistake creates none."""
    from pswsoap.operations import opt_outs

    with common.as_options():
        return opt_outs.read_numbers(common.load_settings(config), typed)


@contextmanager
def _open(
    config: Path | None, partner: str | None, *, may_create: bool = False
) -> Iterator["Context"]:
    from pswsoap.operations import opt_outs

    with common.open_context(config, may_create=may_create, sends=may_create) as context:
        yield context
    if caveat := opt_outs.caveat(context, partner):
        print(f"{caveat}.", file=sys.stderr)


def _show(entries: Iterable["OptOut"], as_json: bool, empty: str = "") -> None:
    from pswsoap.operations.opt_outs import describe

    emit(map(describe, entries), as_json, _COLUMNS, empty)


def _mention_unlisted(count: int) -> None:
    if count:
        print(
            f"{count:,} more {'is' if count == 1 else 'are'} obeyed but cannot be listed, as the "
            "store has only a hash of the number. `pswsoap optout check` finds them.",
            file=sys.stderr,
        )


def _sum_up(found: "OptOutFile", new: int, as_json: bool) -> None:
    known = sum(map(len, found.numbers.values())) - new
    summary = f"Read as {found.description}: {new:,} added, {known:,} already there."
    print(common.shown(summary), file=sys.stderr if as_json else sys.stdout)
    for remark in found.remarks:
        print(common.shown(remark), file=sys.stderr)
    for row, error in found.errors.items():
        complain(f"row {row} was not imported: {error}")
    if found.errors:
        raise typer.Exit(Exit.REFUSED)


def _save(file: Path, data: bytes) -> None:
    try:
        file.write_bytes(data)
    except OSError as error:
        complain(f"cannot write {file}: {error.strerror}")
        raise typer.Exit(Exit.USAGE) from None
