"""`pswsoap validate`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from pswsoap.cli.common import AsJson, Config, Exit, emit, shown
from pswsoap.errors import SettingsError
from pswsoap.limits import Limits


def validate(
    file: Annotated[Path, typer.Argument(help="A SOAP envelope or body, or an XML document.")],
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Check a document against the gateway's WSDLs and DTDs."""
    from pswsoap import validation

    try:
        with file.open("rb") as stream:
            data = stream.read(Limits.body_bytes + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}") from None
    report = validation.check(data)
    if as_json:
        emit([{"valid": not report.flaws, **dataclasses.asdict(report)}], True, (), "")
    elif not report.flaws:
        print(f"{file}: valid {report.root}, by {report.contract}")
    else:
        for flaw in report.flaws:
            print(shown(f"{file}: {f'line {flaw.line}: ' if flaw.line else ''}{flaw.rule}"))
    raise typer.Exit(Exit.REFUSED if report.flaws else Exit.DONE)
