"""The STOPs that an older pswsoap stored as ordinary messages.

Telling them from other messages takes the settings, which a migration does not have. So it only
notes which events are unheeded, and whoever first needs the opt-outs reads them.
"""

from pswsoap.service.inbound.routing import Router
from pswsoap.settings import Settings
from pswsoap.store.database import Database
from pswsoap.store.inbox import heeding


def catch_up(database: Database, settings: Settings) -> None:
    """Several processes can share the work, and an interruption loses none of it."""
    if database.read(heeding.has_unheeded):
        route, policy = Router(settings).route, settings.policy
        while database.write(heeding.heed_older, route, database.now(), policy):
            pass
