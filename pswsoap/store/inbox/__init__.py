"""Events: stored as they arrive, and forwarded to partners.

`intake` stores them, by what `routing` and `stop_keywords` say. `queue` gives them out in order,
and `forwarding` records what came of each try, for pushes and polls alike. What only pushes need
is in `channels`, and what only polls need is in `polling`.
"""

from pswsoap.store.inbox.intake import (
    UNREADABLE_KEPT,
    keep_unreadable,
    keep_unreadable_if_room,
    store,
)
from pswsoap.store.inbox.replaying import replay
from pswsoap.store.inbox.routing import RoutedEvent

__all__ = [
    "UNREADABLE_KEPT",
    "RoutedEvent",
    "keep_unreadable",
    "keep_unreadable_if_room",
    "replay",
    "store",
]
