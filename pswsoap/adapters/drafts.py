"""What a reader makes of a submission, whichever interface it came by. It has no wire names."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pswsoap.errors import LimitExceeded
from pswsoap.model import Message
from pswsoap.model.messages import with_options
from pswsoap.model.numbers import tidy_number
from pswsoap.model.priority import Priority
from pswsoap.model.times import OSLO, delivery_time

Interface = Literal["soap", "xml", "tcp", "form", "json"]
"""A way for a caller to reach us. It is a label in the metrics, the log and the refusals."""
INTERFACES: tuple[Interface, ...] = get_args(Interface)


class Draft(ABC):
    """A message as a caller submitted it, not yet checked. Each reader has a subclass.

    It is read only when it is asked for, so a caller whose logon is refused costs little.
    """

    @property
    def client_reference(self) -> str | None:
        """Its own client reference, if its interface has one for each message."""
        return None

    @property
    def priority(self) -> Priority | None:
        """The priority that it asks for, if its interface has one for each message."""
        return None

    @property
    @abstractmethod
    def receiver(self) -> str:
        """The receiver's number as it was typed, also if the draft is invalid."""

    @abstractmethod
    def read(self) -> tuple[type[Message], dict[str, Any]]:
        """Return the kind of message and its values, under the model's names.

        `to` is always among them. Raises `InvalidMessage` for a value that cannot be read.
        """

    @abstractmethod
    def as_sent(self) -> Iterable[tuple[str, str]]:
        """Return the names and texts as they came, less the logon and whatever a retry may change.

        Digests of this are stored, so what it gives for a request must never change.
        """

    def build(
        self,
        *,
        region: str | None = None,
        gsm_extension: bool = False,
        by_service: bool = False,
    ) -> Message:
        """Return the message, or raise `InvalidMessage`. `by_service` says who keeps its time."""
        cls, values = self.read()
        if gsm_extension and cls.kind == "sms":
            values["gsm_extension"] = True
        when = values.pop("deliver_at", None)  # a message itself allows only the gateway's delay
        message = cls(**{"receipt": False, **values}, region=region)
        if when is None:
            return message
        return with_options(message, deliver_at=delivery_time(when, by_service=by_service))

    def normalised(self) -> dict[str, Any]:
        """Return the values that are set, in a form that is the same by every interface.

        No rule is checked. Digests of this are stored too. Raises `InvalidMessage`.
        """
        cls, values = self.read()
        values |= {"kind": cls.kind, "to": tidy_number(values["to"])}
        if when := values.get("deliver_at"):
            local = when.astimezone(OSLO) if when.tzinfo else when
            values["deliver_at"] = f"{local:%Y%m%d%H%M}" + " again" * local.fold
        return {name: value for name, value in values.items() if value}


@dataclass(frozen=True)
class Submission:
    """One request to a submit endpoint."""

    interface: Interface
    username: str
    password: str
    drafts: Sequence[Draft]
    queries: Sequence[str] = ()
    wants_fields: bool = False
    """Whether its answer describes each message that is queued."""

    def __repr__(self) -> str:
        return f"<Submission of {len(self.drafts)} by {self.interface}>"


def check_count(count: int, most: int) -> None:
    """Raise `LimitExceeded` if a request has too many messages."""
    if count > most:
        raise LimitExceeded(f"the request has {count} messages; send at most {most} at a time")
