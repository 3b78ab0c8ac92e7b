"""Reporting what the listeners refuse before any application sees it, and what they run out of."""

import errno
import logging
import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pswsoap.endpoints.server import TOO_MANY

log = logging.getLogger(__name__)

WARNINGS = {
    "connections": "Refused a connection, since all of limits.connections are in use",
    "descriptors": "Running out of file descriptors; raise the limit on open files",
}
"""By the resource that has run out."""

_SPARE_DESCRIPTORS = 32  # for the store, and for calls to the gateway and partners
_WARN_EVERY_SECONDS = 10


@dataclass
class Monitor:
    """Logs overloads, and passes them and refusals to its callbacks, on the listeners' loop."""

    on_refusal: Callable[[str, str, str], None] = lambda interface, address, reason: None
    on_overload: Callable[[str], None] = lambda resource: None
    _next_warning: dict[str, float] = field(default_factory=dict, init=False)

    def refused_connection(self, interface: str, address: str) -> None:
        self.on_refusal(interface, address, TOO_MANY)
        self._overloaded("connections")

    def check_descriptors(self) -> bool:
        """Return whether enough file descriptors are left, and report it if not.

        This has to be asked: with none left, uvloop drops new connections and tells nobody.
        """
        if _has_spare_descriptors():
            return True
        self._overloaded("descriptors")
        return False

    def _overloaded(self, resource: str) -> None:
        self.on_overload(resource)
        if (now := time.monotonic()) >= self._next_warning.get(resource, -math.inf):
            self._next_warning[resource] = now + _WARN_EVERY_SECONDS
            log.warning(WARNINGS[resource])


def _has_spare_descriptors() -> bool:
    """Count the descriptors in use by opening one, which gets the lowest free number."""
    if sys.platform == "win32":
        return True
    try:
        os.close(lowest_free := os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno not in (errno.EMFILE, errno.ENFILE)
    return not 0 <= os.sysconf("SC_OPEN_MAX") <= lowest_free + _SPARE_DESCRIPTORS
