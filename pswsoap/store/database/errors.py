"""The ways in which a call to the store fails."""

from sqlalchemy import exc

from pswsoap.errors import OutcomeUnknown, SettingsError, Unavailable


class StoreUnavailable(Unavailable):
    """Nothing was written."""


class NewerFormat(StoreUnavailable, SettingsError):
    """A newer release has migrated the store, so this one may not use it."""


class CommitUncertain(OutcomeUnknown):
    """The commit itself failed, so it may or may not have happened."""


STORE_ERRORS = (StoreUnavailable, CommitUncertain)


def words(error: exc.SQLAlchemyError) -> str:
    """Return the first line of a database error. The following ones may quote a row."""
    return str(getattr(error, "orig", None) or "no connection came free").partition("\n")[0]
