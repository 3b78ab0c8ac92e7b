"""Events: stored as they arrive, and forwarded to partners."""

from pswsoap.store.inbox.arrival import Arrival
from pswsoap.store.inbox.arrivals import (
    UNREADABLE_KEPT,
    keep_unreadable,
    keep_unreadable_if_room,
    store,
)
from pswsoap.store.inbox.replaying import replay

__all__ = [
    "UNREADABLE_KEPT",
    "Arrival",
    "keep_unreadable",
    "keep_unreadable_if_room",
    "replay",
    "store",
]
