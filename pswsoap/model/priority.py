"""How soon a queued message must leave, compared with others."""

from enum import IntEnum

SHORT_LIFE_MINUTES = 15


class Priority(IntEnum):
    """No message waits behind one of lower priority. The values are stored."""

    NORMAL = 0
    SHORT_LIVED = 1
    """Its time to live is short, so it is tried even while the gateway rejects everything."""
    URGENT = 2
    """It also leaves outside the partner's hours."""
