"""The list of commands, and the exit status for each kind of error.

Each command imports what it needs when it runs, so that `--help` loads next to nothing.
"""

import io
import sys
from typing import Annotated

import typer

from pswsoap import __version__
from pswsoap.cli import (
    balance,
    bulk,
    check,
    demo,
    forget,
    hash_password,
    inbox,
    init,
    optout,
    outbox,
    partners,
    pause,
    refusals,
    send,
    serve,
    simulate,
    store,
    usage,
    validate,
)
from pswsoap.cli.common import Exit, complain, new_app
from pswsoap.errors import OutcomeUnknown, PswsoapError, SettingsError

app = new_app(no_args_is_help=True)
for command in (
    demo.demo,
    init.init,
    serve.serve,
    simulate.simulate,
    send.send,
    bulk.bulk,
    check.check,
    balance.balance,
    usage.usage,
    validate.validate,
    pause.pause,
    pause.resume,
    refusals.refusals,
    forget.forget,
    hash_password.hash_password,
):
    app.command()(command)
app.add_typer(inbox.app, name="inbox")
app.add_typer(optout.app, name="optout")
app.add_typer(outbox.app, name="outbox")
app.add_typer(partners.app, name="partners")
app.add_typer(store.app, name="store")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pswsoap {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """SMS and MMS through the PSWinCom (LINK Mobility) gateway.

    New here? `pswsoap demo` shows it at work, and `pswsoap init` writes a first settings file.

    Exit status: 0 done, 1 something refused or not sent, 2 bad usage or settings, 3 an outcome is
    unknown, so do not simply retry.
    """


def run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show an emoji must not turn a sent message into a crash.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="pswsoap")
    except PswsoapError as error:
        complain(str(error))
        unknown = isinstance(error, OutcomeUnknown)
        sys.exit(
            Exit.USAGE
            if isinstance(error, SettingsError)
            else Exit.UNKNOWN
            if unknown
            else Exit.REFUSED
        )
