"""The `pswsoap` command. This file imports nothing slow, so that `main` begins at once."""

import atexit
import gc
import signal
import sys
from typing import Any


def main() -> None:
    if sys.argv[1:2] == ["serve"] and hasattr(signal, "SIGHUP"):
        # Until `serve` sets its handler. No reload is missed, as the settings are read after that.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    gc.set_threshold(10_000)  # imports and requests leave few cycles for a collection to free
    atexit.register(gc.freeze)  # else Python's last collection takes a tenth of a command's time

    from pswsoap.cli.commands import run

    run()


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module 'pswsoap.cli' has no attribute {name!r}")

    from pswsoap.cli.commands import app

    return app
