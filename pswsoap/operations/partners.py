"""Partners: which there are, and moving or closing what a former one has left behind."""

from pswsoap.operations.context import Context
from pswsoap.settings import LIST_PARTNER
from pswsoap.store.views import strays


def names(context: Context, *, with_lists: bool = False) -> list[str]:
    """Return the partners that the actor sees, whether the settings or only the store has them.

    `with_lists` adds the partner that lists are sent as by default, though it has sent nothing yet.
    """
    if own := context.actor.partners:
        return sorted(set(own))
    stored = context.database.read(strays.names)
    return sorted({*context.settings.partners, *stored, *[LIST_PARTNER] * with_lists})
