"""`pswsoap serve`."""

import gc
import sys
from contextlib import ExitStack
from typing import Annotated

from typer import Option

from pswsoap.cli.common import Config, load_settings, stop_signal


def serve(
    simulate: Annotated[
        bool, Option("--simulate", help="Use a built-in gateway. It needs no settings.")
    ] = False,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Overrides server.listen.")
    ] = None,
    config: Config = None,
) -> None:
    """Run the service until SIGTERM or Ctrl-C."""
    from pswsoap.console import Console
    from pswsoap.demo import sandbox
    from pswsoap.service import logs
    from pswsoap.service.service import Service

    stop = stop_signal()
    settings = load_settings(config)
    if listen:
        server = settings.server.model_copy(update={"listen": listen})
        settings = settings.model_copy(update={"server": server})
    logs.configure(settings.server.log_level)
    with ExitStack() as stack:
        if simulate:
            service, simulator = stack.enter_context(sandbox.running(settings, Console))
            # In one write, or a line of the log could land in the middle of it.
            print(sandbox.welcome(service, simulator, settings) + "\n", end="", flush=True)
        else:
            stack.enter_context(Service(settings, Console))
        _tune_interpreter()
        while not stop.wait(1):
            pass


def _tune_interpreter() -> None:
    gc.freeze()  # what start-up built is never garbage, so the collector need not walk it
    # The thread that commits needs the GIL back after every statement, and requests wait on it.
    sys.setswitchinterval(0.001)
