"""`pswsoap serve`."""

import gc
import sys
import threading
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pswsoap.cli.common import Config, reload_signal, stop_signal

if TYPE_CHECKING:
    from pswsoap.service.reloading import Reloader
    from pswsoap.settings import Settings

_LOOK_SECONDS = 0.1


def serve(
    simulate: Annotated[
        bool,
        Option(
            "--simulate", help="Use a simulated gateway: nothing real is sent. Needs no settings."
        ),
    ] = False,
    listen: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="The address to listen on; by default server.listen."),
    ] = None,
    config: Config = None,
) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP makes it read the settings again."""
    stop, is_asked = stop_signal(), reload_signal()  # before the imports, which take a second

    from pswsoap.service.reloading import Reloader

    reloader = Reloader(partial(_read, config, listen, simulate), is_asked)
    _serve(reloader, simulate, stop)


def _read(config: Path | None, listen: str | None, simulate: bool) -> "Settings":
    from pswsoap.demo import own_store
    from pswsoap.settings import Settings

    settings = Settings.load(config, simulating=simulate)
    if listen:
        server = settings.server.model_copy(update={"listen": listen})
        settings = settings.model_copy(update={"server": server})
    return own_store.for_simulating(settings) if simulate else settings


def _serve(reloader: "Reloader", simulate: bool, stop: threading.Event) -> None:
    from pswsoap.console import Console
    from pswsoap.service import logs
    from pswsoap.service.processes.supervisor import Supervisor, assign_roles

    settings = reloader.in_force
    logs.configure(settings.server.log_level)
    # The thread that commits needs the GIL back after every statement, and requests wait on it.
    sys.setswitchinterval(0.001)
    roles = assign_roles(settings.server.processes)
    if len(roles) > 1 and not simulate:
        Supervisor(settings, roles, Console).run(stop, reloader)
    else:
        _serve_alone(reloader, simulate, stop)


def _serve_alone(reloader: "Reloader", simulate: bool, stop: threading.Event) -> None:
    from pswsoap.console import Console
    from pswsoap.demo import sandbox
    from pswsoap.service.service import Service

    settings = reloader.in_force
    with ExitStack() as stack:
        if simulate:
            service, simulator = stack.enter_context(sandbox.running(settings, Console))
            # In one write, or a line of the log could land in the middle of it.
            print(sandbox.welcome(service, simulator, settings) + "\n", end="", flush=True)
        else:
            service = stack.enter_context(Service(settings, Console))
        gc.freeze()  # what start-up built is never garbage, so the collector need not walk it
        while not stop.wait(_LOOK_SECONDS):
            reloader.reload_if_asked(service)
    service.require_clean_stop()
