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
    from pswsoap.bulk.opt_outs import Imported, Register
    from pswsoap.settings import Settings
    from pswsoap.store.views.opt_outs import Entry

app = common.new_app()

Numbers = Annotated[list[str], Argument(metavar="NUMBER...", help="Phone numbers.")]
Partner = Annotated[str | None, Option(help="For this partner only; by default for all.")]

_COLUMNS = ("number", "partner", "opted_out", "at", "how", "by")
_SHOWN = 50


@app.callback(invoke_without_command=True)
def optout(
    context: typer.Context,
    partner: Partner = None,
    limit: Limit = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """List or change who has opted out."""
    if common.leaves_to_subcommand(context, shared=("partner",)):
        return
    with _register(common.load_settings(config), partner) as register:
        entries, count = register.entries(limit or (None if as_json else _SHOWN)), register.count()
    _show(reversed(entries), as_json, "None to list." if count.unlisted else "No opt-outs.")
    if not limit and len(entries) < count.listed:
        print(f"The latest {_SHOWN} of {count.listed:,}; --json gives all.", file=sys.stderr)
    _mention_unlisted(count.unlisted)


@app.command()
def check(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Tell whether these numbers have opted out. It also says when, how and by whom."""
    settings, people = _read_numbers(numbers, config)
    with _register(settings, partner) as register:
        _show(register.check(people), as_json)


@app.command()
def add(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Opt these numbers out. Messages that are queued for them are stopped."""
    settings, people = _read_numbers(numbers, config)
    with _register(settings, partner, may_create=True) as register:
        register.add(people)
        _show(register.check(people), as_json)


@app.command()
def remove(
    numbers: Numbers, partner: Partner = None, config: Config = None, as_json: AsJson = False
) -> None:
    """Lift the opt-outs of these numbers. They can then be texted again."""
    settings, people = _read_numbers(numbers, config)
    with _register(settings, partner) as register:
        register.remove(people)
        _show(register.check(people), as_json)


@app.command("import")
def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, .xlsx, .xls or .ods.")],
    partner: Partner = None,
    to_column: bulk.ToColumn = None,
    country_column: bulk.CountryColumn = None,
    region: bulk.Region = None,
    sheet: bulk.Sheet = None,
    include_hidden: bulk.IncludeHidden = False,
    only_visible: bulk.OnlyVisible = False,
    encoding: bulk.Encoding = None,
    separator: bulk.Separator = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Opt out every number in a file. Bad rows are named, and the rest are taken."""
    from pswsoap.bulk import opt_outs
    from pswsoap.bulk.reading import files
    from pswsoap.bulk.reading.source import Reading

    settings, hidden = (
        bulk.settings_for(config, region),
        bulk.hidden_rows(include_hidden, only_visible),
    )
    sheet, to_column, country_column = map(bulk.as_typed, (sheet, to_column, country_column))
    reading = Reading(encoding, separator, sheet, to_column, hidden, country_column)
    try:
        found = opt_outs.read(files.load(file, reading), reading, settings.gateway.region)
    except UnreadableInput as error:
        complain(f"{file}: {error}")
        raise typer.Exit(Exit.USAGE) from None
    with _register(common.load_settings(config), partner, may_create=True) as register:
        new = register.take(found)
        if as_json:
            _show(register.check([n for part in found.numbers.values() for n in part]), as_json)
    _sum_up(found, new, as_json)


@app.command()
def export(
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="The file to write; by default standard output."),
    ] = None,
    partner: Partner = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Write the opt-outs as CSV. A spreadsheet or `optout import` can read it."""
    with _register(common.load_settings(config), partner) as register:
        if file:
            _save(file, register.export())
        if as_json:
            _show(reversed(register.entries()), as_json)
        elif not file:
            sys.stdout.buffer.write(register.export())
        _mention_unlisted(register.count().unlisted)


def _read_numbers(typed: list[str], config: Path | None) -> tuple["Settings", list[str]]:
    settings = common.load_settings(config)
    return settings, list(dict.fromkeys(common.read_number(each, settings) for each in typed))


@contextmanager
def _register(
    settings: "Settings", partner: str | None, *, may_create: bool = False
) -> Iterator["Register"]:
    from pswsoap.bulk.opt_outs import Register
    from pswsoap.service.inbound import older_stops

    settings = common.with_store_in_use(settings, begins=may_create)
    with common.store_of(settings, must_exist=not may_create) as database:
        older_stops.catch_up(database, settings)
        register = Register(database, settings, partner, common.actor())
        yield register
    if register.caveat:
        print(f"{register.caveat}.", file=sys.stderr)


def _show(entries: Iterable["Entry"], as_json: bool, empty: str = "") -> None:
    from pswsoap.bulk.opt_outs import record

    emit(map(record, entries), as_json, _COLUMNS, empty)


def _mention_unlisted(count: int) -> None:
    if count:
        print(
            f"{count:,} more {'is' if count == 1 else 'are'} obeyed but cannot be listed, as the "
            "store has only a digest of the number. `pswsoap optout check` finds them.",
            file=sys.stderr,
        )


def _sum_up(found: "Imported", new: int, as_json: bool) -> None:
    known = sum(map(len, found.numbers.values())) - new
    summary = f"Read as {found.description}: {new:,} added, {known:,} already there."
    print(common.shown(summary), file=sys.stderr if as_json else sys.stdout)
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
