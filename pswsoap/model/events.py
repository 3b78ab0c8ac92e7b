"""What the gateway calls back with.

An event is never refused for an odd value. Fields hold what came, and properties parse them.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Literal, Self

from pswsoap.model import archive
from pswsoap.model.archive import Part
from pswsoap.model.times import parse_stamp

Meaning = Literal["delivered", "failed", "indefinite"]

_MEANINGS: dict[str, Meaning] = {
    **dict.fromkeys(("DELIVRD", "RETRIEV"), "delivered"),
    **dict.fromkeys(("EXPIRED", "DELETED", "UNDELIV", "REJECTD", "REJECTE", "FAILED"), "failed"),
    **dict.fromkeys(("BARRED", "BARREDT", "BARREDC", "BARREDA", "BARREDP"), "failed"),
    **dict.fromkeys(("INV_NET", "ZERO_BAL", "ZEROBAL"), "failed"),
    # The gateway shortens its states to seven letters, but has been seen to spell one out.
    **dict.fromkeys(("DELIVERED", "RETRIEVED"), "delivered"),
    **dict.fromkeys(("REJECTED", "UNDELIVERABLE", "UNDELIVERED"), "failed"),
}


class _ReadOnly(Mapping[str, str]):
    """A read-only mapping that, unlike `MappingProxyType`, can be pickled for a task queue."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self._values = dict(values)

    def __getitem__(self, key: str) -> str:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


_MOST_ADDRESS_FIELDS = 100  # the rest stays joined, so that mere semicolons cost no memory


@dataclass(frozen=True)
class Address:
    """The sender's entry in the phone directory."""

    raw: str
    first_name: str = ""
    middle_name: str = ""
    last_name: str = ""
    street: str = ""
    zip_code: str = ""
    city: str = ""
    region_number: str = ""
    county_number: str = ""
    extra: tuple[str, ...] = ()

    @classmethod
    def parse(cls, raw: str) -> Self:
        """Split the gateway's text at its semicolons."""
        values = [value.strip() for value in raw.split(";", _MOST_ADDRESS_FIELDS)]
        if len(values) == 7:  # the older form, with no middle name
            values.insert(1, "")
        first, middle, last, street, zip_code, city, region, county = (values + [""] * 8)[:8]
        return cls(
            raw, first, middle, last, street, zip_code, city, region, county, tuple(values[8:])
        )


@dataclass(frozen=True)
class Position:
    """Where the sender was, as the gateway wrote it."""

    longitude: str | None = None
    latitude: str | None = None
    radius: str | None = None
    county: str | None = None
    council: str | None = None
    council_number: str | None = None
    place: str | None = None
    sub_place: str | None = None
    zip_code: str | None = None
    city: str | None = None

    @property
    def coordinates(self) -> tuple[float, float] | None:
        """Latitude and longitude in degrees. None unless both are there and on the globe."""
        latitude, longitude = _decimal(self.latitude), _decimal(self.longitude)
        if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
            return None
        return latitude, longitude

    @property
    def radius_metres(self) -> float | None:
        """`radius` as a number, or None if it is not one."""
        return _decimal(self.radius)


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that the gateway tells us: an incoming message or a delivery report."""

    kind: ClassVar[str]

    receiver: str = ""
    repairs: tuple[str, ...] = field(default=(), compare=False)
    """What was wrong with the request, if it had to be repaired to be read."""
    original: bytes | None = field(default=None, compare=False, repr=False)
    """The request as it came, kept only beside a repair."""
    event_id: str | None = field(default=None, compare=False, repr=False)
    """The provider's id for this event, if it gives one. A duplicate has the same."""

    @property
    def repaired(self) -> bool:
        """Whether the request had flaws, which `repairs` lists."""
        return bool(self.repairs)


@dataclass(frozen=True, kw_only=True)
class Incoming(Event):
    """A message from a handset."""

    sender: str = ""
    network: str | None = None
    address: Address | None = None
    position: Position | None = None
    position_status: str | None = None
    """By XML: the gateway's word for a look-up that did not simply give a position."""
    position_info: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        self.__dict__["metadata"] = _ReadOnly(self.metadata)

    @property
    def reference(self) -> str | None:
        """The gateway's key for this message. Without one, a retry looks like a new message."""
        return self.metadata.get("REFERENCE") or None

    @property
    def sent_at(self) -> datetime | None:
        """When the message was sent, if the gateway gave a timestamp."""
        return parse_stamp(self.metadata.get("TIMESTAMP"))

    @property
    def summary(self) -> str:
        """The words that the sender wrote."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class IncomingSms(Incoming):
    """A text from a handset. `sender` is the person, and `receiver` is your number."""

    kind = "sms"

    text: str = ""

    @property
    def summary(self) -> str:
        """The text."""
        return self.text


@dataclass(frozen=True, kw_only=True)
class IncomingMms(Incoming):
    """A multimedia message from a handset. `data` is its ZIP archive, as it came."""

    kind = "mms"

    subject: str = ""
    data: bytes = field(default=b"", repr=False)

    @property
    def parts(self) -> tuple[Part, ...]:
        """Open the archive. Raises `UnreadableInput` if it is damaged or past a limit."""
        return archive.unpack(self.data) if self.data else ()

    @property
    def summary(self) -> str:
        """The subject."""
        return self.subject


@dataclass(frozen=True, kw_only=True)
class DeliveryReport(Event):
    """What happened to the message that the gateway accepted under `reference`."""

    kind = "report"

    reference: str = ""
    state: str = ""
    delivery_time: str | None = None
    message_reference: str | None = field(default=None, compare=False, repr=False)
    """The reference that the message was sent with, if the provider repeats it."""
    provider_status: str | None = field(default=None, compare=False, repr=False)
    """The provider's own code and words, if `state` is translated from them."""
    is_interim: bool = field(default=False, compare=False, repr=False)
    """Whether it says only that the message is on its way, which partners are not told."""

    @property
    def meaning(self) -> Meaning:
        """What `state` says about delivery. A state that we do not know is "indefinite"."""
        return _MEANINGS.get(self.state.upper(), "indefinite")

    @property
    def delivered(self) -> bool:
        """Whether the message reached the handset."""
        return self.meaning == "delivered"

    @property
    def barred(self) -> bool:
        """The number is out of use, and nothing more should be sent to it."""
        return self.state.upper() == "BARRED"

    @property
    def time(self) -> datetime | None:
        """`delivery_time`, read as Oslo time. Reports of failure may have one too."""
        return parse_stamp(self.delivery_time)


@dataclass(frozen=True)
class OutgoingEvent:
    """An event as a partner gets it, by a push or in answer to a poll."""

    event: Event
    id: str
    """The same on every try, so that the partner can drop repeats."""
    at: datetime
    """When the event reached us."""
    in_reply_to: str | None = None
    """The reference of the message that this one answers."""
    client_reference: str | None = None
    """The partner's own id for the message that this reports on, or answers."""
    traceparent: str | None = None
    """That message's W3C `traceparent`, whose trace a push continues."""


def _decimal(text: str | None) -> float | None:
    try:
        number = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
