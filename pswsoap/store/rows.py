"""A message and an event, as they are read from the store."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import (
    Row,
)

from pswsoap.model import Event, Message
from pswsoap.model.records import event_from_record, message_from_record
from pswsoap.store.statuses import Wait


@dataclass(frozen=True)
class StoredMessage:
    id: int
    reference: str
    partner: str
    status: str
    created_at: float
    updated_at: float
    send_at: float | None
    attempts: int
    transport: str | None
    detail: str | None
    gateway_reference: str | None
    waits_for: str | None
    conflicting: bool | None
    message: Message

    @property
    def next_due(self) -> float | None:
        """None unless it is queued, and waits only for a time."""
        return None if self.waits_for else self.send_at

    @property
    def cause(self) -> str | None:
        """Why it has the status that it has."""
        is_behind = self.waits_for == Wait.TURN
        return "an earlier message to this person has not left yet" if is_behind else self.detail

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        return cls(**_columns(cls, row), message=message_from_record(json.loads(row.payload)))


@dataclass(frozen=True)
class StoredEvent:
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

    @classmethod
    def from_row(cls, row: Row[Any]) -> Self:
        return cls(**_columns(cls, row), event=event_from_record(json.loads(row.payload)))


def _columns(cls: Any, row: Row[Any]) -> dict[str, Any]:
    """The row's value for each field but the last, which comes from the payload."""
    return {field.name: getattr(row, field.name) for field in dataclasses.fields(cls)[:-1]}
