"""Connections and transactions, on SQLite and PostgreSQL."""

from pswsoap.store.database.errors import STORE_ERRORS, CommitUncertain, StoreUnavailable
from pswsoap.store.database.transactions import Database, has_begun, last_call, missing_file, probe

__all__ = [
    "STORE_ERRORS",
    "CommitUncertain",
    "Database",
    "StoreUnavailable",
    "has_begun",
    "last_call",
    "missing_file",
    "probe",
]
