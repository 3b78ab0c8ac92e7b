"""Connections and transactions, on SQLite and PostgreSQL."""

from pswsoap.store.database.errors import (
    STORE_ERRORS,
    CommitUncertain,
    NewerFormat,
    StoreUnavailable,
)
from pswsoap.store.database.transactions import (
    Database,
    file_of,
    has_begun,
    last_call,
    missing_file,
    observe_on_commit,
    probe,
)

__all__ = [
    "STORE_ERRORS",
    "CommitUncertain",
    "Database",
    "NewerFormat",
    "StoreUnavailable",
    "file_of",
    "has_begun",
    "last_call",
    "missing_file",
    "observe_on_commit",
    "probe",
]
