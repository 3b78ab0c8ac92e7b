"""`pswsoap demo`."""

import typer

from pswsoap.cli import inbox
from pswsoap.cli.common import Config, Exit, complain, emit


def demo(config: Config = None) -> None:
    """Send and receive messages through a simulated gateway. Needs no account or settings."""
    from pswsoap.demo import tour

    try:
        messages, events = tour.run()
    except tour.Missing as error:
        complain(f"the demo failed: {error}")
        raise typer.Exit(Exit.REFUSED) from None
    print("\nStored in the outbox:")
    rows = (stored.describe() for stored in messages)
    emit(rows, False, ("reference", "status", "transport", "text"), "")
    print("\nStored in the inbox:")
    emit(map(inbox.describe, events), False, ("id", "kind", "state", "forwarding", "text"), "")
    print("\nNothing was lost, sent twice or altered.")
