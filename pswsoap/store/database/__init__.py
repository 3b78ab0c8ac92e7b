"""Connections and transactions, on SQLite and PostgreSQL."""

from pswsoap.store.database.errors import STORE_ERRORS, CommitUncertain, StoreUnavailable
from pswsoap.store.database.transactions import Database, last_call, missing_file, probe

__all__ = [
    "STORE_ERRORS",
    "CommitUncertain",
    "Database",
    "StoreUnavailable",
    "last_call",
    "missing_file",
    "probe",
]
