"""`pswsoap hash-password`."""

import sys

import typer

from pswsoap.cli.common import Config


def hash_password(config: Config = None) -> None:
    """Make a password_hash for the settings. Type the password, or pipe it in."""
    from pswsoap.settings import passwords

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline()
    if not password.strip():
        raise typer.BadParameter("the password is empty")
    print(passwords.hash_password(password))
