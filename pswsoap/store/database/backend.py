"""The base class for what differs between SQLite and PostgreSQL."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from sqlalchemy import Connection, Engine

PATIENCE = 5  # seconds to wait for a lock or a connection before saying that the store is down


class DatabaseBackend(ABC):
    """One of the two databases. Making one opens no connection.

    The errors that its methods judge are its driver's own.
    """

    name: str
    """The address, without the password."""
    reader: Engine
    writer: Engine

    @abstractmethod
    def create(self) -> None:
        """Make an empty store, if there is none and that is ours to do."""

    def write_turn(self, connection: Connection) -> AbstractContextManager[None]:
        """Surround a writing transaction, for a store that has one writer at a time."""
        return nullcontext()

    @abstractmethod
    def begin(self, connection: Connection) -> None:
        """Start a transaction that will write."""

    @abstractmethod
    def begin_snapshot(self, connection: Connection) -> None:
        """Start a transaction whose reads all see the same moment, however long it lasts."""

    def writers_of(self, connection: Connection, table: str) -> set[str]:
        """Return the open transactions that may yet commit a row with a lower id than one seen."""
        return set()

    @abstractmethod
    def now(self) -> float:
        """Return the time that all who share the store agree on, with no call to the store."""

    @abstractmethod
    def read_clock(self, connection: Connection) -> None:
        """Bring `now` into step with the store's clock."""

    @abstractmethod
    def why_not_writable(self) -> str | None:
        """Return why the store could not be migrated and written, without changing anything."""

    @abstractmethod
    def is_refusal(self, error: BaseException | None) -> bool:
        """Whether the store lacks room or rights for this write. A smaller one might pass."""

    @abstractmethod
    def is_rolled_back(self, error: BaseException | None) -> bool:
        """Whether a commit that failed with this error has surely not happened."""

    @abstractmethod
    def tidy(self, always: bool) -> None:
        """Give back the disk that a long read has made the store take, or renew its statistics."""

    @abstractmethod
    def scrub(self) -> bool:
        """Overwrite the copies of deleted rows. Return whether that could be done."""

    def passive_connection(self) -> AbstractContextManager[Connection]:
        """Open a connection in a way that changes nothing in the store."""
        return self.reader.connect()

    def close(self) -> None:
        self.reader.dispose()
        self.writer.dispose()
