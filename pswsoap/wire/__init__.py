"""Requests to other servers, for the client and the pusher alike."""

from pswsoap.wire.requesting import (
    SMALL_REQUEST,
    ConnectTimeout,
    Gate,
    Reply,
    ReplyTimeout,
    Wire,
    Withheld,
    reading_reply,
)
from pswsoap.wire.session import MOST_CONNECTIONS

__all__ = [
    "MOST_CONNECTIONS",
    "SMALL_REQUEST",
    "ConnectTimeout",
    "Gate",
    "Reply",
    "ReplyTimeout",
    "Wire",
    "Withheld",
    "reading_reply",
]
