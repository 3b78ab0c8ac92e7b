"""Reading the settings again while the service runs."""

import logging
import mmap
from collections.abc import Callable
from typing import Protocol

from pswsoap.errors import PswsoapError
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS

log = logging.getLogger(__name__)

# These set up the ports, the processes and the store, so they change only at a restart.
_FIXED = (
    "server.listen",
    "server.tcp_listen",
    "server.processes",
    "callbacks.tcp_listen",
    "store.url",
)
_TLS = ("server.tls_cert", "server.tls_key")
# Shared memory, made before any fork, so that a listener can report its supervisor's failure.
_has_failed = mmap.mmap(-1, 1)


class Reloadable(Protocol):
    """A service, or the supervisor of several."""

    def apply(self, settings: Settings) -> None:
        """Put other settings in force. If this raises, the earlier ones still are."""


class Reloader:
    """Reads the settings: once when it is made, and again whenever `is_asked` says so."""

    def __init__(self, read: Callable[[], Settings], is_asked: Callable[[], bool]) -> None:
        self._read = read
        self._is_asked = is_asked
        self.in_force = read()
        _has_failed[0] = False

    def reload_if_asked(self, node: Reloadable) -> None:
        """Read the settings and apply them, if asked to. A failure is logged, not raised."""
        if not self._is_asked():
            return
        try:
            settings, waiting = successor(self.in_force, self._read())
            node.apply(settings)
        except Exception as error:
            _has_failed[0] = True
            log.error("The settings were not reloaded, and the old ones stay: %s", cause_of(error))
            return
        self.in_force = settings
        _has_failed[0] = False
        if waiting:
            log.warning("These settings change only at a restart: %s", ", ".join(waiting))
        log.info("Reloaded the settings")


def last_reload_failed() -> bool:
    return bool(_has_failed[0])


def successor(in_force: Settings, wanted: Settings) -> tuple[Settings, list[str]]:
    """Return as much of `wanted` as can be put in force, and the keys that wait for a restart."""
    switches_tls = bool(in_force.server.tls_cert) != bool(wanted.server.tls_cert)
    limits = (f"limits.{key}" for key in vars(wanted.limits))
    fixed = (*_FIXED, *(_TLS if switches_tls else ()))
    waiting = [key for key in (*fixed, *limits) if _value(in_force, key) != _value(wanted, key)]
    settings = wanted.model_copy(update={"limits": in_force.limits})
    for key in fixed:
        section, name = key.split(".")
        kept = getattr(settings, section).model_copy(update={name: _value(in_force, key)})
        settings = settings.model_copy(update={section: kept})
    settings.require_guards()
    return settings.succeeding(in_force), waiting


def cause_of(error: Exception) -> str:
    """Describe an error for the log. Only our own are quoted, since others may hold a secret."""
    if isinstance(error, (PswsoapError, *STORE_ERRORS)):
        return str(error)
    log.error("Applying the settings met an unexpected error", exc_info=error)
    return type(error).__name__


def _value(settings: Settings, key: str) -> object:
    section, name = key.split(".")
    return getattr(getattr(settings, section), name)
