"""What the commands share: options, exit statuses and output."""

import getpass
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from pswsoap.formatting import stamp as stamp

if TYPE_CHECKING:
    from pswsoap.operations.context import Actor, Context
    from pswsoap.settings import Settings

T = TypeVar("T")

Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings file; by default pswsoap.toml."),
]
Account = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The account, if there are several; by default the first."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Limit = Annotated[
    int | None,
    typer.Option(min=1, help="List only the latest N; by default 50, or all with --json."),
]

_PAGE = 200
_SHOWN = 50


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    USAGE = 2
    UNKNOWN = 3


def new_app(**options: Any) -> typer.Typer:
    # Typer's pretty tracebacks show local variables, passwords among them.
    return typer.Typer(
        add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False, **options
    )


def leaves_to_subcommand(context: typer.Context, shared: Sequence[str] = ()) -> bool:
    """Tell whether a subcommand follows, and pass it `--config`, `--json` and those `shared`."""
    name = context.invoked_subcommand
    if name is None:
        return False
    given = {key: value for key, value in context.params.items() if value}
    if filters := [key for key in given if key not in ("config", "as_json", *shared)]:
        raise typer.BadParameter(
            f"it is for the list, not for {name}", param_hint=f"--{filters[0]}"
        )
    context.default_map = {name: given}
    return True


def load_settings(config: Path | None) -> "Settings":
    """Load the settings. A secret that is out of reach is an error only when it is used."""
    from pswsoap.settings import Settings, absence

    with absence.excused():
        return Settings.load(config)


def choose_account(settings: "Settings", name: str | None) -> str:
    """Return the account that `--account` names, or the first that has credentials."""
    known = settings.sending_accounts or list(settings.all_accounts)
    if name is not None and name not in known:
        raise typer.BadParameter(f"must be one of {', '.join(known)}", param_hint="--account")
    return name or known[0]


def client_settings(config: Path | None) -> "Settings":
    """Load the accounts and the limits, for a command that only calls the gateway."""
    from pswsoap.settings import ClientSettings, Settings

    own = ClientSettings.load(config)
    if own.accounts:
        return load_settings(config)
    # Validating would read the variables again, and they would replace the whole section.
    return Settings.model_construct(gateway=own.gateway, limits=own.limits)


@contextmanager
def open_context(
    settings: "Settings | Path | None", *, may_create: bool = False, sends: bool = False
) -> Iterator["Context"]:
    """Open the store in use for the operations, given the settings or their file."""
    from pswsoap.operations import stores

    if settings is None or isinstance(settings, Path):
        settings = load_settings(settings)
    settings = stores.in_use(settings, complain, sends=sends)
    opened = stores.open_context(settings, operator(), complain, may_create=may_create)
    with opened as context, as_options():
        yield context


def operator() -> "Actor":
    """Name whoever runs the command. They can read the settings, so they have every right."""
    from pswsoap.operations.context import Actor

    try:
        return Actor(f"{getpass.getuser()} (command)")
    except (KeyError, OSError):
        return Actor("command")


@contextmanager
def as_options() -> Iterator[None]:
    """Report an operation's `InvalidInput` as a mistake in the option of that name."""
    from pswsoap.operations.context import InvalidInput

    try:
        yield
    except InvalidInput as error:
        name, words = next(iter(error.errors.items()))
        option = None if name == "numbers" else f"--{name.removesuffix('_id')}"
        raise typer.BadParameter(shown(words), param_hint=option) from None


def stop_signal() -> threading.Event:
    """Return an event that SIGTERM and Ctrl-C set. A second signal ends the process at once."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop


def reload_signal() -> Callable[[], bool]:
    """Return a function that says whether SIGHUP has come since it was last called."""
    come: list[int] = []

    def has_come() -> bool:
        count = len(come)
        del come[:count]
        return count > 0

    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, frame: come.append(number))
    return has_come


def listing(
    search: Callable[..., Sequence[T]],
    limit: int | None,
    as_json: bool,
    key: Callable[[Any], object] = lambda row: row.id,
) -> Iterator[T]:
    """Yield rows, the oldest first. `search` takes a size, the `key` to follow, and a direction."""
    if limit or not as_json:
        rows = search(limit or _SHOWN)
        if not limit and len(rows) == _SHOWN:
            print(f"The latest {_SHOWN}; --limit or --json gives more.", file=sys.stderr)
        yield from reversed(rows)
        return
    after = None
    while rows := search(_PAGE, after, newest_first=False):
        yield from rows
        after = key(rows[-1])


def emit(
    rows: Iterable[Mapping[str, Any]], as_json: bool, columns: Sequence[str], empty: str
) -> None:
    if as_json:
        for row in rows:
            print(json.dumps(row, default=str))
    elif cells := [[shown(row.get(column)) for column in columns] for row in rows]:
        _print_table([column.replace("_", " ").upper() for column in columns], cells)
    else:
        print(empty)


def _print_table(header: list[str], cells: list[list[str]]) -> None:
    """Print a table that is never wrapped or cut, so that it can be copied from and searched."""
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for line in (header, *cells):
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def shown(value: object) -> str:
    """Escape a value, so that text from outside cannot steer the terminal."""
    from pswsoap.model.text import escaped

    return escaped("" if value is None else str(value))


def warn_if_workbook(file: Path | None) -> Path | None:
    """Warn if a CSV file to write is named as a workbook. It is a parameter's callback."""
    if file and file.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        better = file.with_suffix(".csv").name
        complain(f"{file} will hold CSV, not a workbook; name it {better}, so that Excel opens it")
    return file


def complain(words: str) -> None:
    print(f"pswsoap: {shown(words)}", file=sys.stderr)
