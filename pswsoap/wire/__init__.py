"""Requests to other servers, for the client and the pusher alike."""

from pswsoap.wire.requesting import (
    SMALL_REQUEST,
    ConnectTimeout,
    Gate,
    Reply,
    ReplyTimeout,
    Wire,
    reading_reply,
)

__all__ = [
    "SMALL_REQUEST",
    "ConnectTimeout",
    "Gate",
    "Reply",
    "ReplyTimeout",
    "Wire",
    "reading_reply",
]
