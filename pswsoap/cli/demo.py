"""`pswsoap demo`."""

import typer

from pswsoap.cli.common import Config, Exit, complain


def demo(config: Config = None) -> None:
    """Play a whole round trip on loopback, with no account and no settings."""
    from pswsoap.cli import tour

    try:
        tour.run()
    except tour.Missing as error:
        complain(f"the demo failed: {error}")
        raise typer.Exit(Exit.REFUSED) from None
