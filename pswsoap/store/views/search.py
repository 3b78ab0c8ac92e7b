"""What people search by, as conditions that find the right index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, or_, select, union_all

from pswsoap.formatting import stamp
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import storable, to_json, unindexed

_m, _e = messages.c, events.c


@dataclass(frozen=True)
class Filter:
    """What to find, for a search or an action. Each query uses the fields that apply to it."""

    number: str | None = None
    """The person's: a message's receiver, or whom an event is from or about."""
    reference: str | None = None
    """A message's: ours or the gateway's."""
    client_reference: str | None = field(default=None, kw_only=True)
    """The partner's own id for messages. For events, it finds the reports and the replies."""
    partner: str | None = None
    status: str | None = None
    """A message's status, or how far an event has been forwarded."""
    since: float | None = None
    until: float | None = None
    kind: str | None = None
    """Of an event or a refusal."""
    actor: str | None = None
    """Of an action: the name of the user who took it."""
    sender: str | None = None
    """A message's, in any letter case. For events, it finds the reports on such messages."""
    list_id: int | None = None
    """For events, it finds the reports on the list's messages, and the replies."""
    account: str | None = field(default=None, kw_only=True)
    """The one that a message is queued for, or left by."""
    default_senders: Mapping[str, str | None] = field(default_factory=dict, compare=False)
    """By account, the sender of the messages that name none."""

    def __str__(self) -> str:
        """Describe it for people, and for the audit log, which must not hold a person's number."""
        terms = {
            "status": self.status,
            "since": stamp(self.since),
            "until": stamp(self.until),
            "one": self.number and "number",
            "sender": self.sender and storable(self.sender),
            "list": self.list_id,
            "account": self.account and storable(self.account),
            "kind": self.kind,
            "partner": self.partner and storable(self.partner),
        }
        return ", ".join(f"{name} {value}" for name, value in terms.items() if value)


def narrowed(
    connection: Connection,
    first: Sequence[ColumnElement[bool]],
    filters: Sequence[tuple[ColumnElement[str], str | None]],
) -> list[ColumnElement[bool]]:
    """Return `first` with the filters that have a value. Give the narrowest filter first.

    SQLite has no statistics to choose an index by, so all but the narrowest are hidden from it.
    """
    conditions = list(first)
    for column, value in filters:
        if value:
            hidden = conditions and connection.dialect.name == "sqlite"
            conditions.append((unindexed(column) if hidden else column) == storable(value))
    return conditions


def by_reference(reference: str | None) -> list[ColumnElement[bool]]:
    key = key_of(reference or "")
    return [or_(_m.reference == key, _m.gateway_key == key)] if reference else []


def events_of_person(number: str | None) -> list[ColumnElement[bool]]:
    """Return the condition that an event has this number. Reports are found by their messages."""
    if number is None:
        return []
    number = storable(number)
    ids = select(_e.id).correlate(None)
    references = select(_m.reference).filter_by(receiver=number)
    reports = ids.where(_e.message_reference.in_(references), _e.has_message)
    return [_e.id.in_(union_all(ids.filter_by(number=number, has_message=None), reports))]


def by_references(wanted: Filter) -> list[ColumnElement[bool]]:
    """Return the conditions on messages for a filter's reference and client reference."""
    conditions = by_reference(wanted.reference)
    if wanted.client_reference:
        # Not cut to its longest, or a longer one would find the messages that have its start.
        typed = storable(wanted.client_reference, 1000)
        conditions.append(_m.client_reference == typed)
    return conditions


def by_origin(wanted: Filter) -> list[ColumnElement[bool]]:
    """Return the conditions on messages for a filter's list, account and sender."""
    conditions = [] if wanted.list_id is None else [_m.list_id == wanted.list_id]
    if wanted.account is not None:
        conditions.append(unindexed(_m.account) == storable(wanted.account))
    if wanted.sender is not None:
        sender = storable(wanted.sender).removeprefix("+")
        # No text can pass for these, since the quotation marks in a text are escaped.
        is_theirs = _m.payload.icontains(to_json({"sender": sender})[1:-1], autoescape=True)
        for account, default in wanted.default_senders.items():
            if sender.lower() == (default or "").removeprefix("+").lower():
                is_theirs |= (_m.account == account) & ~_m.payload.contains('"sender":')
        conditions.append(is_theirs)
    return conditions


def key_of(reference: str) -> str:
    return storable(reference).strip().lower()


def within(at: ColumnElement[float], wanted: Filter) -> list[ColumnElement[bool]]:
    since = [] if wanted.since is None else [at >= wanted.since]
    return since if wanted.until is None else [*since, at < wanted.until]


def by_id(
    connection: Connection, query: Select[Any], most: int, after: int | None, newest_first: bool
) -> Sequence[Row[Any]]:
    key = query.selected_columns.id
    if after is not None:
        query = query.where(key < after if newest_first else key > after)
    return connection.execute(query.order_by(key.desc() if newest_first else key).limit(most)).all()
