"""`pswsoap init`."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pswsoap.cli.common import Config
from pswsoap.errors import SettingsError

_TEMPLATE = """\
# Settings for pswsoap. docs/reference/settings.md explains every key.
# After a change, try it with `pswsoap check`, and apply it by sending SIGHUP to `pswsoap serve`.

# Your account at the gateway. Without one, only `pswsoap serve --simulate` can send.
[gateway]
{username}
{password}
# The default sender ID, and the country of numbers without a country code.
{sender}
{region}

[server]
{listen}

[store]
{url}

# The credentials that the gateway presents with incoming messages and delivery reports.
[callbacks]
username = "gateway"
{callback_password}

# A partner: a system that sends through pswsoap. It authenticates with this name and password.
[partners.{partner}]
{partner_password}
# Uncomment these to give it the messages to your number, and its delivery reports.
# receives = ["26112"]
# deliver = {{ protocol = "soap", url = "https://erp.example/Receive.asmx" }}

# The web pages at /console. The user is admin.
[console]
{console_password}
"""


def init(
    username: Annotated[str | None, Option(help="Your account at the gateway.")] = None,
    password_env: Annotated[
        str | None,
        Option(metavar="NAME", help="The environment variable with the account's password."),
    ] = None,
    password_file: Annotated[
        Path | None, Option(metavar="FILE", help="The file that has the account's password.")
    ] = None,
    sender: Annotated[
        str | None, Option(help="The sender ID to use when a message has none.")
    ] = None,
    region: Annotated[
        str | None, Option(help="The country of numbers with no country code, such as NO.")
    ] = None,
    partner: Annotated[
        str | None, Option(help="A name for the first system that will send; by default erp.")
    ] = None,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="The address that the service will listen on.")
    ] = "127.0.0.1:8080",
    store: Annotated[
        str | None,
        Option(
            metavar="FILE|URL",
            help="Where to keep messages; by default pswsoap.db, beside the settings file.",
        ),
    ] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Ask nothing; use the defaults.")] = False,
    config: Config = None,
) -> None:
    """Write a first settings file. At a terminal, it asks for what the options leave out."""
    from pswsoap.settings.loading import DEFAULT_FILE

    file = (config or DEFAULT_FILE).absolute()
    if os.path.lexists(file):
        raise SettingsError(f"{file} exists already; edit it, or name another with --config")
    if password_env and password_file:
        raise typer.BadParameter("give only one of --password-env and --password-file")
    asks = not yes and sys.stdin.isatty()

    def answer(given: str | None, question: str, default: str = "") -> str:
        if given is None and asks:
            given = typer.prompt(question, default, show_default=bool(default))
        return (default if given is None else given).strip()

    username = answer(username, "Your username at the gateway (Enter if you have none yet)")
    text = _TEMPLATE.format(
        username=_line("username", username, example="acme"),
        password=_password_line(password_env, password_file, bool(username), asks),
        sender=_line("sender", answer(sender, "The sender ID that people see (Enter for none)")),
        region=_line("region", answer(region, "The country of national numbers", "NO"), "NO"),
        partner=_key(answer(partner, "A name for the first system that will send", "erp")),
        listen=_line("listen", listen),
        url=_line("url", _store_url(store, file)),
        **{f"{who}_password": _new_password() for who in ("callback", "partner", "console")},
    )
    _check(text)
    _write_privately(file, text)
    print(_next_steps(file, config, bool(username)))


def _line(key: str, value: str, example: str = "Acme") -> str:
    return f"{key} = {_quoted(value)}" if value else f"# {key} = {_quoted(example)}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if name.isascii() and name.isalnum() else _quoted(name)


def _new_password() -> str:
    """Make a password of letters and digits, which need no escaping anywhere."""
    import secrets

    return _line("password", secrets.token_hex(16))


def _password_line(variable: str | None, file: Path | None, has_account: bool, asks: bool) -> str:
    """Write how the password is given. No option takes it, as other users could see that."""
    if file:
        return _line("password_file", str(file.absolute()))
    if has_account and asks and not variable:
        return _line("password", typer.prompt("Its password", hide_input=True))
    usual = "PSWSOAP_GATEWAY__PASSWORD"
    return _line("password_env", variable or (usual if has_account else ""), example=usual)


def _store_url(given: str | None, file: Path) -> str:
    from sqlalchemy import URL

    from pswsoap.settings.store_location import write_url

    if given and "://" in given and not given.startswith("sqlite:///"):
        return given
    path = Path(given.removeprefix("sqlite:///")) if given else _usual_store(file)
    if not path.expanduser().parent.is_dir():
        raise SettingsError(f"there is no folder {path.parent}; make it, or give another --store")
    return write_url(URL.create("sqlite", database=str(path.expanduser().resolve())))


def _usual_store(file: Path) -> Path:
    """Choose where the store goes: beside the settings, but never in /etc."""
    return (Path("/var/lib/pswsoap") if file.is_relative_to("/etc") else file.parent) / "pswsoap.db"


def _check(text: str) -> None:
    import tomllib

    from pswsoap.settings import Settings, absence, loading

    if not text.replace("\n", "").isprintable():
        raise SettingsError("an answer holds a character that cannot be printed")
    with absence.excused():
        loading.build(Settings, tomllib.loads(text))


def _write_privately(file: Path, text: str) -> None:
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise SettingsError(f"cannot write {file}: {error.strerror}") from None


def _next_steps(file: Path, config: Path | None, has_account: bool) -> str:
    import shlex

    option = f" --config {shlex.quote(str(config))}" if config else ""
    before = (
        "With the account's password in place" if has_account else "Once [gateway] is filled in"
    )
    return (
        f"Wrote {file}, which only you can read. The new passwords are in it.\n"
        f"Try it, with no SMS really sent:\n  pswsoap serve --simulate{option}\n"
        f"{before}:\n  pswsoap check{option}\n  pswsoap serve{option}"
    )
