"""Which file a relative SQLite path means: the same one, whatever the working directory.

A second store knows nothing of what the first has sent, and would send a list again. So a store
that exists is used where it lies, and a new one is begun beside the settings file. When the store
lies elsewhere, a note beside the settings file leads to it from other folders.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from sqlalchemy import URL, exc, make_url

from pswsoap.errors import SettingsError

# Only SQLAlchemy 2.1 escapes the path. Under 2.0, a folder with a ? would lead to another store.
_ESCAPES_PATHS = make_url("sqlite:///%25").database == "%"
_ADVICE = "set store.url to the absolute path of the one to use, as in sqlite:////folder/pswsoap.db"


def read_url(text: str) -> URL:
    """Parse a store's URL, alike under SQLAlchemy 2.0 and 2.1."""
    url = make_url(text)
    return url if _ESCAPES_PATHS or not url.database else url.set(database=unquote(url.database))


def write_url(url: URL) -> str:
    """Write a store's URL, with any password hidden."""
    if url.database and not _ESCAPES_PATHS:
        url = url.set(database=quote(url.database, safe=" +/"))
    return url.render_as_string()


class Location(NamedTuple):
    url: str
    doubt: str | None = None
    """Why a store that is begun here might be a second one."""


def locate(url: str, settings_file: Path) -> Location:
    """Return the store's URL, with a relative path resolved for this settings file."""
    name = _relative_path(url)
    if name is None or not settings_file.is_file():
        return Location(url)
    folder, doubt = _folder(name, settings_file)
    if folder != Path.cwd():
        url = write_url(read_url(url).set(database=str(folder / name)))
    return Location(url, doubt)


def _relative_path(url: str) -> Path | None:
    try:
        name = read_url(url).database if url.startswith("sqlite") else None
    except (exc.ArgumentError, ValueError):
        return None  # opening the store will say what is wrong
    return None if not name or name == ":memory:" or Path(name).is_absolute() else Path(name)


def _folder(name: Path, settings_file: Path) -> tuple[Path, str | None]:
    real = settings_file.resolve()
    here, home, note = Path.cwd(), real.parent, real.with_name(f"{real.name}.store")
    noted = _read(note)
    if found := _holder(name, [noted or home, home, settings_file.parent.resolve(), here]):
        if found != (noted or home):
            with suppress(OSError):
                note.write_bytes(os.fsencode(found) + b"\n")
        return found, None
    if noted:
        return noted, _doubt(noted / name, here / name, f"{note} says that there has been one")
    # A service cannot write in /etc even where root can, and the two must agree.
    if home == here or (os.access(home, os.W_OK) and not home.is_relative_to("/etc")):
        return home, None
    return here, _doubt(home / name, here / name, "these settings may have one in another folder")


def _holder(name: Path, folders: list[Path]) -> Path | None:
    """Return the one folder that has the store. Links to the same file count as one."""
    holders = [each for each in folders if os.access(each / name, os.F_OK)]
    found = {(each / name).resolve(): each for each in reversed(holders)}
    if len(found) > 1:
        paths = " and ".join(sorted(map(str, found)))
        raise SettingsError(f"these settings could mean more than one store, {paths}; {_ADVICE}")
    return next(iter(found.values()), None)


def _read(note: Path) -> Path | None:
    try:
        return Path(os.fsdecode(note.read_bytes().rstrip(b"\r\n")))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise SettingsError(f"cannot read {note}: {error.strerror}") from None


def _doubt(one: Path, other: Path, reason: str) -> str:
    paths = " or ".join(map(str, dict.fromkeys((one, other))))
    return f"there is no store at {paths}, but {reason}; {_ADVICE}"
