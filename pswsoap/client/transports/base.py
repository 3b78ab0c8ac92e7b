"""What every transport promises."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from pswsoap.model import Message
from pswsoap.model.results import Verdict
from pswsoap.settings import GatewaySettings, Route
from pswsoap.wire import Gate, Wire


class Transport(ABC):
    """A call that fails as a whole raises `NotSent` only if that is proved."""

    one_at_a_time: ClassVar[bool] = False

    def __init__(self, route: Route, settings: GatewaySettings, wire: Wire) -> None:
        self.route = route
        self._settings = settings
        self._wire = wire

    @abstractmethod
    def send(self, messages: Sequence[Message], gate: Gate | None = None) -> list[Verdict]:
        """Make one request, and return one verdict a message."""

    @abstractmethod
    def probe(self, kind: str = "sms") -> bool:
        """Make a request for messages of this kind, with none in it.

        Return whether the reply proves the logon good.
        """

    def wait_for_turn(self) -> bool:
        """Call this before `send`. It keeps the route's pace, and says whether time passed."""
        return False

    def url_for(self, message: Message) -> str:
        return self.route.url

    @property
    def _logon(self) -> tuple[str, str]:
        return self._settings.username or "", self._settings.secret_text
