"""Secrets that a command cannot read. Only a command that uses such a secret fails for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pydantic import SecretStr

from pswsoap.errors import SettingsError

_STAND_IN = "A" * 32  # which passes as a password, as a header and as a signing key
_excused = ContextVar("excused", default=False)


class AbsentSecret(SecretStr):
    """A stand-in that passes the checks of loading. Reading it later raises why it is absent."""

    def __init__(self, cause: str) -> None:
        super().__init__(_STAND_IN)
        self._cause = cause

    def get_secret_value(self) -> str:
        if not is_excused():
            raise SettingsError(self._cause)
        return _STAND_IN


@contextmanager
def excused() -> Iterator[None]:
    """Settings that are loaded within this may lack any secret."""
    token = _excused.set(True)
    try:
        yield
    finally:
        _excused.reset(token)


def is_excused() -> bool:
    return _excused.get()


def lacks(secret: object) -> bool:
    """Whether a required secret is missing, and that is not excused.

    A command is excused, since the service may get the secret from a `PSWSOAP_` variable.
    """
    return not secret and not is_excused()
