"""Messages, incoming events and results: frozen values that are valid once built."""

from pswsoap.model.archive import Part
from pswsoap.model.events import (
    Address,
    DeliveryReport,
    Event,
    Incoming,
    IncomingMms,
    IncomingSms,
    Position,
)
from pswsoap.model.messages import Message, Mms, Sms, WapPush
from pswsoap.model.results import Attempt, Outcome, Result
from pswsoap.model.smart import (
    CallerGroupGraphic,
    OperatorLogo,
    OtaBookmark,
    OtaSettings,
    Picture,
    RawBinary,
    Ringtone,
    VCalendar,
    VCard,
    WapServiceLoad,
)
from pswsoap.model.text import TextSize, measure, plain_punctuation

__all__ = [
    "Address",
    "Attempt",
    "CallerGroupGraphic",
    "DeliveryReport",
    "Event",
    "Incoming",
    "IncomingMms",
    "IncomingSms",
    "Message",
    "Mms",
    "OperatorLogo",
    "OtaBookmark",
    "OtaSettings",
    "Outcome",
    "Part",
    "Picture",
    "Position",
    "RawBinary",
    "Result",
    "Ringtone",
    "Sms",
    "TextSize",
    "VCalendar",
    "VCard",
    "WapPush",
    "WapServiceLoad",
    "measure",
    "plain_punctuation",
]
