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

from pswsoap.errors import InvalidMessage, SettingsError
from pswsoap.stamps import stamp as stamp

if TYPE_CHECKING:
    from pswsoap.operations.context import Actor, Context
    from pswsoap.settings import Settings
    from pswsoap.store.database import Database

T = TypeVar("T")

Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings file; by default pswsoap.toml."),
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
    """`--config`, `--json` and `shared` may stand before a subcommand. A filter may not."""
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
    """A secret that is out of reach is an error only when it is used."""
    from pswsoap.settings import Settings, absence

    with absence.excused():
        return Settings.load(config)


@contextmanager
def open_context(
    settings: "Settings | Path | None", *, may_create: bool = False, sends: bool = False
) -> Iterator["Context"]:
    """Open the store in use for the operations, given the settings or their file."""
    from pswsoap.operations import stores

    if settings is None or isinstance(settings, Path):
        settings = load_settings(settings)
    settings = stores.in_use(settings, complain, sends=sends)
    with stores.open_context(settings, operator(), complain, may_create=may_create) as context:
        yield context


def operator() -> "Actor":
    """Name whoever runs the command. They can read the settings, so they have every right."""
    from pswsoap.operations.context import Actor

    return Actor(actor())


def with_store_in_use(settings: "Settings", *, begins: bool = False) -> "Settings":
    """With the simulated store, if that is the one in use. `begins`: real work may begin here."""
    from pswsoap.demo import own_store

    chosen = own_store.for_a_command(
        settings, may_be_real=begins and bool(settings.gateway.username)
    )
    if chosen is not settings:
        complain("using the store of `serve --simulate`")
    return chosen


@contextmanager
def open_store(
    config: Path | None, *, must_exist: bool = True
) -> Iterator[tuple["Settings", "Database"]]:
    settings = with_store_in_use(load_settings(config))
    with store_of(settings, must_exist=must_exist) as database:
        yield settings, database


def store_of(settings: "Settings", *, must_exist: bool = False) -> "Database":
    """A new store knows nothing of what has been sent, so none is begun in silence or in doubt."""
    from pswsoap.store.database import Database, missing_file

    url = settings.store.url.get_secret_value()
    if must_exist or settings.store.doubt:
        require_store(settings)
    if path := missing_file(url):
        complain(f"there was no store at {path}, so an empty one is made")
    return Database(url)


def require_store(settings: "Settings") -> None:
    from pswsoap.store.database import missing_file

    if path := missing_file(settings.store.url.get_secret_value()):
        absent = f"there is no store at {path}; check --config and store.url"
        raise SettingsError(settings.store.doubt or absent)


def actor() -> str:
    try:
        return f"{getpass.getuser()} (command)"
    except (KeyError, OSError):
        return "command"


def stop_signal() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set. A second signal ends the process at once."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop


def reload_signal() -> Callable[[], bool]:
    """A function that says whether SIGHUP has come since it was last called."""
    come: list[int] = []

    def has_come() -> bool:
        count = len(come)
        del come[:count]
        return count > 0

    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, frame: come.append(number))
    return has_come


def listing(
    page: Callable[[int, T | None, bool], list[T]], limit: int | None, as_json: bool
) -> Iterator[T]:
    """Rows, oldest first. `page` takes a size, the last row of the page before, and a direction."""
    if limit or not as_json:
        rows = page(limit or _SHOWN, None, True)
        if not limit and len(rows) == _SHOWN:
            print(f"The latest {_SHOWN}; --limit or --json gives more.", file=sys.stderr)
        yield from reversed(rows)
        return
    last = None
    while rows := page(_PAGE, last, False):
        yield from rows
        last = rows[-1]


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
    """Never wrapped or cut, so that a reference can be copied and a line can be searched for."""
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for line in (header, *cells):
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def shown(value: object) -> str:
    """Text from outside must not be able to steer the terminal."""
    from pswsoap.model.text import escaped

    return escaped("" if value is None else str(value))


def complain(words: str) -> None:
    print(f"pswsoap: {shown(words)}", file=sys.stderr)


def read_number(typed: str, settings: "Settings") -> str:
    from pswsoap.model import numbers

    try:
        return numbers.receiver(typed, settings.gateway.region)
    except InvalidMessage as error:
        raise typer.BadParameter(error.rule) from None
