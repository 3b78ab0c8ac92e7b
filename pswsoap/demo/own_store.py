"""The store of simulated traffic: a SQLite file beside the real one, as in `pswsoap.simulated.db`.

A store that is already marked as simulated is its own, and so is a PostgreSQL database.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import SecretStr
from sqlalchemy import Connection

from pswsoap.errors import SettingsError
from pswsoap.settings import Settings
from pswsoap.settings.store_location import read_url, write_url
from pswsoap.store.database import has_begun, missing_file, probe, simulation
from pswsoap.store.database.sqlite import Sqlite

if sys.platform != "win32":
    import fcntl


def for_simulating(settings: Settings) -> Settings:
    """Return the same settings, with the store that `serve --simulate` uses."""
    twin = _twin(settings)
    if twin is None or _is(simulation.is_simulated, settings):
        return settings
    return _with_store(settings, twin)


def for_a_command(settings: Settings, *, may_be_real: bool) -> Settings:
    """Return the settings with the simulated store if there is no real one, or else unchanged.

    Work that `may_be_real` begins the real store, unless `serve --simulate` is running.
    """
    twin = _twin(settings)
    if twin is None or not twin.exists():
        return settings
    if _is_served(twin):
        is_meant = not _is(simulation.is_live, settings)
    else:
        is_meant = not may_be_real and not has_begun(settings.store.url.get_secret_value())
    return _with_store(settings, twin) if is_meant else settings


@contextmanager
def serving(settings: Settings) -> Iterator[None]:
    """Let commands see that the store of these settings is in use, by a lock that ends with us."""
    path = _path(settings)
    if path is None or sys.platform == "win32":
        yield
        return
    with _sign(path).open("a") as sign:
        with suppress(BlockingIOError):  # another node has put the sign up
            fcntl.flock(sign, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _is_served(path: Path) -> bool:
    if sys.platform == "win32":
        return False
    try:
        with _sign(path).open() as sign:
            fcntl.flock(sign, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _sign(path: Path) -> Path:
    return path.with_name(f"{path.name}-served")


def _path(settings: Settings) -> Path | None:
    url = settings.store.url.get_secret_value()
    try:
        return Sqlite.path_in(url) if url.startswith("sqlite") else None
    except SettingsError:
        return None  # opening the store will say what is wrong


def _twin(settings: Settings) -> Path | None:
    path = _path(settings)
    return path and path.with_name(f"{path.stem}.simulated{path.suffix}")


def _is(marked: Callable[[Connection], bool], settings: Settings) -> bool:
    """Read a mark of the real store, without creating or migrating it."""
    url, answers = settings.store.url.get_secret_value(), []
    if not missing_file(url):
        probe(url, lambda connection: answers.append(marked(connection)))
    return any(answers)


def _with_store(settings: Settings, path: Path) -> Settings:
    url = read_url(settings.store.url.get_secret_value()).set(database=str(path))
    values = {**dict(settings.store), "url": SecretStr(write_url(url))}
    return settings.model_copy(update={"store": type(settings.store)(**values)})
