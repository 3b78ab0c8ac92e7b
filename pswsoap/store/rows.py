"""A message and an event, as they are read from the store.

A field that has the name of a column is that column, and no query lists it again.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from sqlalchemy import ColumnElement, Label, Row, func, select

from pswsoap.formatting import stamp
from pswsoap.model import Event, Message
from pswsoap.model.priority import Priority
from pswsoap.model.records import event_from_record, message_from_record
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.blocking import NEVER, Reason
from pswsoap.store.database.schema import events, messages
from pswsoap.store.database.sql import constant, from_json
from pswsoap.store.statuses import ERASED, Change

_tied = messages.alias("tied")


def _of_its_message(value: ColumnElement[Any], name: str) -> Label[Any]:
    """Return a column for a query on events. It is looked up, so it is erased with the message."""
    its_message = select(value).where(_tied.c.reference == events.c.message_reference)
    return its_message.scalar_subquery().label(name)


EVENTS_CLIENT_REFERENCE = _of_its_message(_tied.c.client_reference, "client_reference")
EVENTS_CORRELATION = _of_its_message(
    func.coalesce(_tied.c.traceparent, constant(""))
    .concat(constant(" "))
    .concat(func.coalesce(_tied.c.client_reference, constant(""))),
    "correlation",
)
"""The traceparent, a space, and the client reference, by one look-up.

A join could give two columns, but PostgreSQL may plan it as a scan of all the messages.
"""


@dataclass(frozen=True, kw_only=True)
class SubmitOptions:
    """The columns of a message whose values come with its submission.

    A field that is added here is taken by `SubmitRequest`, written by `queued_row`, and read
    into `OutgoingMessage` and `StoredMessage`.
    """

    priority: Priority = Priority.NORMAL
    ignores_opt_outs: bool | None = None
    account: str = DEFAULT_ACCOUNT
    traceparent: str | None = None

    @cached_property
    def columns(self) -> dict[str, Any]:
        """These options as the values of a row."""
        return {name: getattr(self, name) for name in _OPTION_NAMES}


_OPTION_NAMES = [each.name for each in dataclasses.fields(SubmitOptions)]


@dataclass(frozen=True, kw_only=True)
class MessageRow(SubmitOptions):
    """The columns that every reader of a message gets."""

    id: int
    reference: str
    partner: str
    created_at: float
    attempts: int


@dataclass(frozen=True, kw_only=True)
class StoredMessage(MessageRow):
    """A message as it is shown to operators and to its partner."""

    status: str
    updated_at: float
    send_at: float | None
    transport: str | None
    detail: str | None
    gateway_reference: str | None
    client_reference: str | None
    waits_for: str | None
    conflicting: bool | None
    is_secret: bool
    is_erased: bool
    message: Message
    """With its content blanked, if it is secret."""

    @property
    def next_due(self) -> float | None:
        """When it will next be tried. None unless it is queued, and waits only for a time."""
        has_time = self.waits_for in (None, Reason.RULE) and self.send_at != NEVER
        return self.send_at if has_time else None

    @property
    def is_urgent(self) -> bool:
        return self.priority == Priority.URGENT

    @property
    def is_unroutable(self) -> bool:
        return self.waits_for == Reason.UNROUTABLE

    @property
    def may_be_resent(self) -> bool:
        return self.status in Change.RESEND.sources and not self.is_erased

    @property
    def cause(self) -> str | None:
        """Why it has the status that it has."""
        if self.waits_for == Reason.PAUSE:
            return "its list is paused"
        is_behind = self.waits_for == Reason.ORDER
        return "an earlier message to this person has not left yet" if is_behind else self.detail

    def describe(self) -> dict[str, Any]:
        """Return the fields that `outbox --json` prints, and that the partner is told."""
        message = self.message
        return {
            "reference": self.reference,
            "receiver": message.to,
            "text": message.summary,
            "status": self.status,
            "kind": message.kind,
            "sender": message.sender,
            "tariff": message.tariff,
            "partner": self.partner,
            "created_at": stamp(self.created_at),
            "send_at": stamp(self.next_due),
            "attempts": self.attempts,
            "transport": self.transport,
            "detail": self.cause,
            "gateway_reference": self.gateway_reference,
            "conflicting_reports": bool(self.conflicting),
            "client_reference": self.client_reference,
            "account": self.account,
        }

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        message = message_from_record(from_json(row.payload))
        columns = _columns(cls, row)
        columns["priority"] = Priority(row.priority)
        return cls(
            **columns,
            is_secret=row.secret is not None,
            is_erased=row.secret == ERASED,
            message=message,
        )


@dataclass(frozen=True)
class StoredEvent:
    """An incoming message or a report, with how far its forwarding has come."""

    id: int
    uid: str
    source: str
    received_at: float
    message_reference: str | None
    partner: str | None
    forwarding: str | None
    push_at: float | None
    pending_since: float | None
    pushes: int
    pushed_at: float | None
    push_error: str | None
    original_key: str | None
    event: Event
    client_reference: str | None = None
    account: str = DEFAULT_ACCOUNT

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        return cls(**_columns(cls, row), event=event_from_record(from_json(row.payload)))


def _columns(cls: Any, row: Row[Any]) -> dict[str, Any]:
    """Return the row's value for each field of `cls` that is a column."""
    values = row._asdict()
    return {each.name: values[each.name] for each in dataclasses.fields(cls) if each.name in values}
