"""Reading the settings again while the service runs."""

import logging
import mmap
from collections.abc import Callable
from typing import Protocol

from pswsoap.errors import PswsoapError
from pswsoap.settings import Settings
from pswsoap.store.database import STORE_ERRORS

log = logging.getLogger(__name__)

# What the ports, the processes and the store were set up by. Every other key can change.
_FIXED = (
    "server.listen",
    "server.tcp_listen",
    "server.processes",
    "callbacks.tcp_listen",
    "store.url",
)
_TLS = ("server.tls_cert", "server.tls_key")
# Made before any fork, so that a listener can show what became of its supervisor's reload.
_has_failed = mmap.mmap(-1, 1)


class Node(Protocol):
    def apply(self, settings: Settings) -> None:
        """If this raises, the earlier settings are still in force."""


class Reloader:
    def __init__(self, read: Callable[[], Settings], is_asked: Callable[[], bool]) -> None:
        self._read = read
        self._is_asked = is_asked
        self.in_force = read()
        _has_failed[0] = False

    def tend(self, node: Node) -> None:
        """Reload, if that has been asked for. Nothing that is wrong with the file is raised."""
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


def last_one_failed() -> bool:
    return bool(_has_failed[0])


def successor(in_force: Settings, wanted: Settings) -> tuple[Settings, list[str]]:
    """What can be put in force of `wanted`, and the keys that wait for a restart."""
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
    """Only our own errors are known to quote no secret."""
    if isinstance(error, (PswsoapError, *STORE_ERRORS)):
        return str(error)
    log.error("Applying the settings met an unexpected error", exc_info=error)
    return type(error).__name__


def _value(settings: Settings, key: str) -> object:
    section, name = key.split(".")
    return getattr(getattr(settings, section), name)
