"""`pswsoap serve`."""

import gc
import sys
import threading
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pswsoap.cli.common import Config, stop_signal

if TYPE_CHECKING:
    from pswsoap.settings import Settings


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
    from pswsoap.demo import own_store
    from pswsoap.service import logs
    from pswsoap.service.processes import roles
    from pswsoap.service.processes.supervisor import Supervisor
    from pswsoap.settings import Settings

    stop = stop_signal()
    settings = Settings.load(config, simulating=simulate)
    if simulate:
        settings = own_store.for_simulating(settings)
    if listen:
        server = settings.server.model_copy(update={"listen": listen})
        settings = settings.model_copy(update={"server": server})
    logs.configure(settings.server.log_level)
    # The thread that commits needs the GIL back after every statement, and requests wait on it.
    sys.setswitchinterval(0.001)
    gc.set_threshold(10_000)  # a request leaves no cycles, so most collections would free nothing
    cast = roles.cast(settings.server.processes)
    if len(cast) > 1 and not simulate:
        Supervisor(settings, cast, Console).run(stop)
    else:
        _serve_alone(settings, simulate, stop)


def _serve_alone(settings: "Settings", simulate: bool, stop: threading.Event) -> None:
    from pswsoap.console import Console
    from pswsoap.demo import sandbox
    from pswsoap.service.service import Service

    with ExitStack() as stack:
        if simulate:
            service, simulator = stack.enter_context(sandbox.running(settings, Console))
            # In one write, or a line of the log could land in the middle of it.
            print(sandbox.welcome(service, simulator, settings) + "\n", end="", flush=True)
        else:
            stack.enter_context(Service(settings, Console))
        gc.freeze()  # what start-up built is never garbage, so the collector need not walk it
        while not stop.wait(1):
            pass
