"""The interface of a provider: its transports, and the reader of its callbacks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from pswsoap.errors import UnreadableInput
from pswsoap.model import Event, Message
from pswsoap.model.results import SubmitResult
from pswsoap.settings import BaseRoute
from pswsoap.wire import SendHooks, Wire


class Transport(ABC):
    """Submits messages on one route. Whether to try them again is for `Client` to decide.

    A request that fails raises `NotSent` if that is proved, and otherwise `OutcomeUnknown`.
    """

    route: BaseRoute
    one_at_a_time: ClassVar[bool] = False
    tells_logon: ClassVar[bool] = False
    """Whether its answers tell refused credentials from a refused message."""
    has_balance: ClassVar[bool] = False

    @abstractmethod
    def carries(self, message: Message) -> bool:
        """Whether the route has room for every field of the message."""

    @abstractmethod
    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        """Submit the messages, and return one result for each.

        `references` has our own for each message, or is empty.
        """

    @abstractmethod
    def probe(self, kind: str = "sms") -> bool:
        """Make a request for messages of this kind, with none in it.

        Return whether the reply proves the logon good.
        """

    def balance(self) -> str:
        """Ask for the account's balance, if `has_balance`."""
        raise NotImplementedError

    def wait_for_turn(self) -> bool:
        """Wait until the route's rate allows a `send`. Return whether there was any wait."""
        return False

    def url_for(self, message: Message) -> str:
        return self.route.url

    @property
    def mms_url(self) -> str | None:
        """Where MMS goes, if it has a host of its own."""
        return None


class EventsReader(Protocol):
    def __call__(
        self, body: bytes, content_type: str, most: int
    ) -> Sequence[Event | UnreadableInput]:
        """Read a callback of at most so many events. An unreadable one leaves its error."""


@dataclass(frozen=True)
class Provider:
    """What differs between providers, apart from their accounts' settings."""

    transports: Callable[[Any, Wire], list[Transport]]
    """Makes an account's transports, in the order that they are tried. Raises `SettingsError`."""
    batch_key: Callable[[Message], Hashable] = lambda _: None
    """Messages share a request only if their keys are equal."""
    takes_references: bool = False
    """Whether it is told our reference for each message, and repeats it in its reports."""
    read_events: EventsReader | None = None
    """Reads what comes to `/accounts/NAME/events/SECRET`. None if the gateway's paths serve."""
