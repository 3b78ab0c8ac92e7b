"""Finding and opening the store for a command, which runs without the service."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pswsoap.demo import own_store
from pswsoap.errors import SettingsError
from pswsoap.operations.context import Actor, Context
from pswsoap.settings import Settings
from pswsoap.store.database import Database, missing_file

Remark = Callable[[str], None]


def in_use(settings: Settings, remark: Remark, *, sends: bool = False) -> Settings:
    """Return the settings, with the store of `serve --simulate` if that is the one in use.

    With `sends`, the command may begin real work, and so the real store.
    """
    may_be_real = sends and bool(settings.gateway.username or settings.accounts)
    chosen = own_store.for_a_command(settings, may_be_real=may_be_real)
    if chosen is not settings:
        remark("using the store of `serve --simulate`")
    return chosen


def exists(settings: Settings) -> bool:
    return not missing_file(settings.store.url.get_secret_value())


def require_existing(settings: Settings) -> str:
    """Return the store's URL, or raise if there is no store there."""
    url = settings.store.url.get_secret_value()
    if path := missing_file(url):
        absent = f"there is no store at {path}; check --config and store.url"
        raise SettingsError(settings.store.doubt or absent)
    return url


@contextmanager
def open_context(
    settings: Settings, actor: Actor, remark: Remark, *, may_create: bool = False
) -> Iterator[Context]:
    """Open the store that the settings name.

    A new store knows nothing of what has been sent, so none is created in silence or in doubt.
    """
    url = settings.store.url.get_secret_value()
    if not may_create or settings.store.doubt:
        require_existing(settings)
    if path := missing_file(url):
        remark(f"there was no store at {path}, so an empty one is made")
    with Database(url) as database:
        yield Context(settings, database, actor)
