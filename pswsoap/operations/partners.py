"""Partners: which there are, and moving or closing what a former one has left behind."""

from pswsoap.operations.context import Context
from pswsoap.settings import LIST_PARTNER
from pswsoap.store.maintenance.handover import Handover
from pswsoap.store.maintenance.handover import HandoverResult as HandoverResult
from pswsoap.store.views import orphans


def names(context: Context, *, with_lists: bool = False) -> list[str]:
    """Return the partners that the actor sees, whether the settings or only the store has them.

    `with_lists` adds the partner that lists are sent as by default, though it has sent nothing yet.
    """
    if own := context.actor.partners:
        return sorted(set(own))
    stored = filter(None, context.database.read(orphans.names))
    return sorted({*context.settings.partners, *stored, *[LIST_PARTNER] * with_lists})


def find_orphans(context: Context) -> list[orphans.Orphan]:
    """Find the partners that have work, but are gone from the settings or have no `deliver`."""
    settings = context.settings
    if context.actor.is_limited:
        return []
    return context.database.read(orphans.find, settings.partners, settings.policy.forwarded)


def move(context: Context, old: str, new: str) -> HandoverResult:
    """Give a former partner's work to another."""
    result = _handover(context, old).move(new)
    context.wake(new)
    return result


def close(context: Context, old: str) -> HandoverResult:
    """Cancel a former partner's messages and lists, and stop forwarding its events."""
    return _handover(context, old).close()


def _handover(context: Context, old: str) -> Handover:
    context.require_operator(None)
    return Handover(context.database, old, context.settings, context.actor.name)
