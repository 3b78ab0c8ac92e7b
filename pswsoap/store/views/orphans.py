"""Finding what is left under a partner that is gone from the settings, or has nowhere to deliver.

Every query reads a range of an index, so this is cheap enough for a page that refreshes itself.
`handover` moves or closes what is found.
"""

import shlex
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, func, select, union

from pswsoap.formatting import counted
from pswsoap.settings import LIST_PARTNER
from pswsoap.store.database.schema import actions, dialogues, events, messages, opt_outs
from pswsoap.store.database.sql import distinct_values, unindexed
from pswsoap.store.inbox import routing
from pswsoap.store.outbox import staging
from pswsoap.store.outbox.opt_outs import EVERY_PARTNER
from pswsoap.store.statuses import Status

TAKE_OVER = "take over"
WAS_OBEYED = opt_outs.c.lists_only.is_not(True)

_SAMPLE = 100
_m, _e = messages.c, events.c
_IN_DOUBT = _m.status.in_([Status.SENDING.value, Status.UNKNOWN.value])
_IS_PENDING, _IS_DEAD = _e.push_at.is_not(None), _e.dead_at.is_not(None)
_NAMES = union(
    *(distinct_values(_e.partner, each) for each in (_IS_PENDING, _IS_DEAD, routing.IS_UNASSIGNED)),
    distinct_values(_m.partner),
    distinct_values(opt_outs.c.partner, opt_outs.c.partner != EVERY_PARTNER),
)


@dataclass(frozen=True)
class Orphan:
    partner: str
    in_settings: bool
    """It only lacks `deliver`, so only its events are left behind."""
    events: int
    """Pending ones and dead letters."""
    messages: int = 0
    """Unfinished ones."""
    opt_outs: int = 0
    awaits_answers: bool = False
    """Reports or replies may still come for its latest messages."""
    lists: int = 0
    """Those from the console that have rows left to queue."""

    @property
    def summary(self) -> str:
        counts = {
            "undelivered event": self.events,
            "unfinished message": self.messages,
            "unfinished list": self.lists,
            "opt-out": self.opt_outs,
        }
        left = [counted(count, noun) for noun, count in counts.items() if count]
        left += ["messages that await a report or a reply"] * self.awaits_answers
        listed = " and ".join(filter(None, (", ".join(left[:-1]), *left[-1:])))
        state = "has no deliver setting" if self.in_settings else "is not in the settings"
        return f"The partner {self.partner} {state}, but has {listed}"

    @property
    def advice(self) -> str:
        """What is left behind, and the commands that deal with it."""
        name = shlex.quote(self.partner)
        return (
            f"{self.summary}; hand over with `pswsoap partners move {name} NEW`, "
            f"or cancel with `pswsoap partners close {name}`."
        )


def find(
    connection: Connection, known: Collection[str], forwarded: Collection[str]
) -> list[Orphan]:
    """Find the partners that have work left. `known` and `forwarded` are as in `Policy`."""
    others = sorted(names(connection).difference(forwarded))
    return [orphan for name in others if (orphan := _orphan(connection, name, name in known))]


def names(connection: Connection) -> set[str]:
    """Return all partners that have messages, unfinished lists, opt-outs or undelivered events."""
    return {*connection.scalars(_NAMES), *(each.partner for each in staging.unfinished(connection))}


def events_of(connection: Connection, name: str) -> int:
    return sum(_count(connection, _e.partner == name, each) for each in (_IS_PENDING, _IS_DEAD))


def target(partner: str) -> str:
    """Name a partner as the audit log does."""
    return f"partner {partner}"


def last_action(connection: Connection, partner: str) -> Row[Any] | None:
    latest = (
        select(actions)
        .filter_by(partner=partner, target=target(partner))
        .order_by(actions.c.id.desc())
    )
    return connection.execute(latest.limit(1)).first()


def _orphan(connection: Connection, name: str, in_settings: bool) -> Orphan | None:
    waiting = events_of(connection, name)
    if in_settings:
        return Orphan(name, True, waiting) if waiting else None
    since = _dealt_with_at(connection, name)
    stopped = _count(connection, opt_outs.c.partner == name, opt_outs.c.at > since, WAS_OBEYED)
    if name == LIST_PARTNER and not (waiting or stopped):  # its messages need no section
        return None
    unfinished = _count(connection, _m.partner == name, _m.send_at.is_not(None))
    unfinished += _count(connection, unindexed(_m.partner) == name, _IN_DOUBT)
    awaits = _awaits_answers(connection, name, since)
    lists = sum(each.partner == name for each in staging.unfinished(connection))
    orphan = Orphan(name, False, waiting, unfinished, stopped, awaits, lists)
    return orphan if waiting or unfinished or stopped or awaits or lists else None


def _dealt_with_at(connection: Connection, name: str) -> float:
    """Return when the partner was last moved or closed. What is older is not reported again."""
    last = last_action(connection, name)
    return last.at if last and last.action != TAKE_OVER else 0


def _awaits_answers(connection: Connection, name: str, since: float) -> bool:
    theirs = select(_m.receiver, _m.status, _m.check_at).where(_m.partner == name)
    latest = theirs.where(_m.created_at > since).order_by(_m.created_at.desc()).limit(_SAMPLE)
    rows = connection.execute(latest).all()
    if any(row.status == Status.ACCEPTED and row.check_at for row in rows):
        return True
    tied = dialogues.c.person.in_({row.receiver for row in rows})
    return bool(_count(connection, tied, dialogues.c.partner == name))


def _count(connection: Connection, *conditions: ColumnElement[bool]) -> int:
    return connection.execute(select(func.count()).where(*conditions)).scalar_one()
