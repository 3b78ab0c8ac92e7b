"""The options of `pswsoap bulk`, and those for reading a file, which `optout import` shares."""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from pswsoap.cli.common import AsJson, Config, Exit, complain, load_settings, warn_if_workbook
from pswsoap.errors import InvalidMessage

if TYPE_CHECKING:
    from pswsoap.bulk.checking import Suspicion
    from pswsoap.bulk.reading import Hidden
    from pswsoap.settings import Settings

ToColumn = Annotated[
    str | None,
    Option(metavar="COLUMN", help="The column with the phone numbers, by heading or letter."),
]
CountryColumn = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="The column with each number's country or calling code; none ignores such a column.",
    ),
]
Region = Annotated[
    str | None,
    Option(help="The country of numbers with no country code; by default gateway.region."),
]
Sheet = Annotated[str | None, Option(help="The workbook's sheet, by name or number.")]
IncludeHidden = Annotated[
    bool, Option("--include-hidden", help="Also read the rows that the sheet hides.")
]
OnlyVisible = Annotated[
    bool, Option("--only-visible", help="Leave out the rows that the sheet hides.")
]
Encoding = Annotated[
    str | None, Option(help="The file's encoding, such as windows-1252; by default it is detected.")
]
Separator = Annotated[str | None, Option(help="What separates the columns: one character, or tab.")]

Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Read only the rows with this value, in any letter case; != leaves them out. "
        "Repeat it for more values or columns.",
    ),
]


def conditions(where: list[str] | None) -> tuple[str, ...]:
    return tuple(as_typed(each) or "" for each in where or ())


def as_typed(argument: str | None) -> str | None:
    """Decode a UTF-8 argument, which an ASCII locale such as cron's leaves as escaped bytes."""
    return argument and argument.encode(errors="surrogateescape").decode(errors="surrogateescape")


def bulk(
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, .xlsx, .xls or .ods.")],
    text: Annotated[
        str | None,
        Option(
            metavar="TEMPLATE",
            help='The text, with columns in braces: "Hei {navn}". By default the text column.',
        ),
    ] = None,
    sender: Annotated[
        str | None, Option(help="The sender ID: a number, or a name of up to 11 characters.")
    ] = None,
    partner: Annotated[
        str, Option(help="Send as this partner, with its sender IDs and rules.")
    ] = "bulk",
    plain_punctuation: Annotated[
        bool,
        Option(
            "--plain-punctuation",
            help="Replace typographic quotes and dashes, which make a text cost more segments.",
        ),
    ] = False,
    to_column: ToColumn = None,
    country_column: CountryColumn = None,
    where: Where = None,
    region: Region = None,
    sheet: Sheet = None,
    include_hidden: IncludeHidden = False,
    only_visible: OnlyVisible = False,
    encoding: Encoding = None,
    separator: Separator = None,
    as_written: Annotated[
        list[str] | None,
        Option(
            metavar="KIND",
            help="Send rows that only look like mistakes. A row's error says which value to give.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check and preview only; needs no account.")
    ] = False,
    skip_bad: Annotated[
        bool, Option("--skip-bad", help="Send the good rows even if there are bad ones.")
    ] = False,
    yes: Annotated[bool, Option("--yes", "-y", help="Send without asking.")] = False,
    again: Annotated[
        bool, Option("--again", help="Also text those whom an earlier list has texted.")
    ] = False,
    only_new: Annotated[
        bool, Option("--only-new", help="Text only those whom the list has not yet reached.")
    ] = False,
    changed: Annotated[
        bool, Option("--changed", help="Text only those whose text is new or changed.")
    ] = False,
    replace: Annotated[
        list[int] | None,
        Option(
            metavar="LIST",
            min=1,
            max=2**62,
            help="Cancel the rest of the unfinished list with this number, and send this instead.",
        ),
    ] = None,
    ignore_opt_outs: Annotated[
        bool,
        Option("--ignore-opt-outs", help="For service notices: also text those who opted out."),
    ] = False,
    patience: Annotated[
        float,
        Option(
            min=0, metavar="SECONDS", help="Stop when nothing could be sent for this many seconds."
        ),
    ] = 30,
    status: Annotated[
        bool, Option("--status", help="Send nothing; tell what has become of the list.")
    ] = False,
    cancel: Annotated[
        bool, Option("--cancel", help="Cancel an unfinished list, with the messages it has queued.")
    ] = False,
    export: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each row's result as CSV.", callback=warn_if_workbook),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Send to a list from CSV, TSV or Excel. Run it again to resume."""
    if dry_run + status + cancel > 1:
        raise typer.BadParameter("give only one of --dry-run, --status and --cancel")
    if again + changed + only_new > 1:
        raise typer.BadParameter("give only one of --again, --changed and --only-new")
    gc.set_threshold(100_000)  # the rows live to the end, so a collection frees next to nothing
    from pswsoap.bulk.checking import MessageOptions
    from pswsoap.bulk.reading import ReadOptions
    from pswsoap.bulk.sending.history import Choice
    from pswsoap.bulk.sending.review import ListRequest
    from pswsoap.cli import bulk_job
    from pswsoap.cli.terminal import Prompt, Stopped
    from pswsoap.operations.context import NotFound

    read_options = ReadOptions(
        encoding=encoding,
        separator=separator,
        sheet=as_typed(sheet),
        to_column=as_typed(to_column),
        hidden=hidden_rows(include_hidden, only_visible),
        country_column=as_typed(country_column),
        where=conditions(where),
    )
    options = MessageOptions(
        text=as_typed(text),
        sender=sender,
        partner=partner,
        plain_punctuation=plain_punctuation,
        ignores_opt_outs=ignore_opt_outs,
        as_written=_suspicions(as_written or []),
    )
    flags = {Choice.AGAIN: again, Choice.CHANGED: changed, Choice.ONLY_NEW: only_new}
    choice = next((each for each, is_given in flags.items() if is_given), None)
    settings, prompt = settings_for(config, region, options.partner), Prompt(as_json)

    def run() -> Exit:
        if cancel:
            return bulk_job.cancel(file, settings, prompt)
        mailing, name = bulk_job.read(file, read_options, options, settings), bulk_job.name_of(file)
        if export:
            bulk_job.check_export(export, file)
        request = ListRequest(mailing, options, name, replace or (), choice, by_command=True)
        job = bulk_job.BulkJob(request, settings, prompt, export, skip_bad)
        if dry_run:
            return job.dry_run()
        return job.status() if status else job.send(patience, asks=not yes)

    try:
        raise typer.Exit(run())
    except NotFound as error:
        raise typer.BadParameter(str(error), param_hint="--replace") from None
    except Stopped as stopped:
        complain(str(stopped))
        raise typer.Exit(stopped.status) from None


def _suspicions(typed: list[str]) -> "set[Suspicion]":
    from pswsoap.bulk.checking import Suspicion

    try:
        return {Suspicion(kind) for kind in typed}
    except ValueError:
        words = f"the kinds are {', '.join(Suspicion)}"
        raise typer.BadParameter(words, param_hint="--as-written") from None


def hidden_rows(include_hidden: bool, only_visible: bool) -> "Hidden | None":
    from pswsoap.bulk.reading import Hidden

    if include_hidden and only_visible:
        raise typer.BadParameter("give only one of --include-hidden and --only-visible")
    return Hidden.INCLUDE if include_hidden else Hidden.LEAVE_OUT if only_visible else None


def settings_for(config: Path | None, region: str | None, partner: str) -> "Settings":
    """Load the settings, with the store that is in use and the region that a list is read in."""
    from pswsoap.operations import stores

    settings = stores.in_use(load_settings(config), complain, sends=True)
    try:
        return settings.for_list(partner, region)
    except InvalidMessage as error:
        raise typer.BadParameter(error.rule, param_hint="--region") from None
