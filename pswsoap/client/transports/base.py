"""The base class of the transports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from pswsoap.model import Message
from pswsoap.model.results import SubmitResult
from pswsoap.settings import GatewaySettings, Route
from pswsoap.wire import SendHooks, Wire


class Transport(ABC):
    """Submits messages on one route.

    A request that fails raises `NotSent` if that is proved, and otherwise `OutcomeUnknown`.
    """

    one_at_a_time: ClassVar[bool] = False

    def __init__(self, route: Route, settings: GatewaySettings, wire: Wire) -> None:
        self.route = route
        self._settings = settings
        self._wire = wire

    @abstractmethod
    def send(
        self, messages: Sequence[Message], hooks: SendHooks | None = None
    ) -> list[SubmitResult]:
        """Make one request, and return one verdict a message."""

    @abstractmethod
    def probe(self, kind: str = "sms") -> bool:
        """Make a request for messages of this kind, with none in it.

        Return whether the reply proves the logon good.
        """

    def wait_for_turn(self) -> bool:
        """Wait until the route's rate allows a `send`. Return whether there was any wait."""
        return False

    def url_for(self, message: Message) -> str:
        return self.route.url

    @property
    def _logon(self) -> tuple[str, str]:
        return self._settings.username or "", self._settings.secret_text
