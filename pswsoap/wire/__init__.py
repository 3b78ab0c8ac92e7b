"""Requests to other servers, for the client and the pusher alike."""

from pswsoap.wire.session import MOST_CONNECTIONS
from pswsoap.wire.sync_wire import (
    SMALL_REQUEST,
    ConnectTimeout,
    Reply,
    ReplyTimeout,
    SendHooks,
    Wire,
    Withheld,
    reading_reply,
)

__all__ = [
    "MOST_CONNECTIONS",
    "SMALL_REQUEST",
    "ConnectTimeout",
    "Reply",
    "ReplyTimeout",
    "SendHooks",
    "Wire",
    "Withheld",
    "reading_reply",
]
