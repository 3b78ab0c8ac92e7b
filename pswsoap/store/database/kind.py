"""What differs between the two databases."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

from sqlalchemy import Connection, Engine

PATIENCE = 5  # seconds to wait for a lock or a connection before saying that the store is down


class Kind(ABC):
    """Making one connects to nothing. The errors that it judges are its driver's own."""

    name: str
    """The address, without the password."""
    reader: Engine
    writer: Engine

    @abstractmethod
    def create(self) -> None:
        """Make an empty store, if there is none and that is ours to do."""

    def turn(self, connection: Connection) -> AbstractContextManager[None]:
        """Surrounds a transaction that will write, for a store that has one writer at a time."""
        return nullcontext()

    @abstractmethod
    def begin(self, connection: Connection) -> None:
        """Start a transaction that will write."""

    @abstractmethod
    def begin_snapshot(self, connection: Connection) -> None:
        """Start a transaction whose reads all see the same moment, however long it lasts."""

    def writers_of(self, connection: Connection, table: str) -> set[str]:
        """The open transactions that may yet commit a row with a lower id than one now seen."""
        return set()

    @abstractmethod
    def now(self) -> float:
        """The time that all who share the store agree on. It makes no call to the store."""

    @abstractmethod
    def read_clock(self, connection: Connection) -> None: ...

    @abstractmethod
    def obstacle(self) -> str | None:
        """Why the store could not be migrated and written, found without changing anything."""

    @abstractmethod
    def is_refusal(self, error: BaseException | None) -> bool:
        """The store lacks room or rights for this write, though a smaller one might pass."""

    @abstractmethod
    def is_rolled_back(self, error: BaseException | None) -> bool:
        """A commit that failed in this way has surely not happened."""

    @abstractmethod
    def tidy(self, always: bool) -> None:
        """Give back the disk that a long read has made the store take."""

    @abstractmethod
    def scrub(self) -> bool:
        """Overwrite the copies of deleted rows. Return whether that could be done."""

    def onlooker(self) -> AbstractContextManager[Connection]:
        """A connection whose opening changes nothing in the store."""
        return self.reader.connect()

    def close(self) -> None:
        self.reader.dispose()
        self.writer.dispose()
