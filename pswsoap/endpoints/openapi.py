"""The OpenAPI description of the JSON paths and the webhooks.

A request's schema comes from the model that reads it. The models here only describe what other
code writes, and tests hold each to the real answers.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib.metadata import version
from typing import Any, Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from pswsoap.adapters import client_references
from pswsoap.adapters.json_messages import NewMessage
from pswsoap.model import Address, Position
from pswsoap.model.events import Meaning
from pswsoap.model.results import ErrorCode

Json = dict[str, Any]

STATUS_OF: Mapping[str, int] = {
    ErrorCode.UNREADABLE: 400,
    ErrorCode.UNAUTHORIZED: 401,
    ErrorCode.NOT_ALLOWED: 403,
    ErrorCode.TOO_LARGE: 413,
    ErrorCode.INVALID: 422,
    ErrorCode.KEY_REUSED: 422,
    ErrorCode.CAP_REACHED: 429,
    ErrorCode.THROTTLED: 429,
    ErrorCode.IN_DOUBT: 500,
    ErrorCode.QUEUE_FULL: 503,
    ErrorCode.UNAVAILABLE: 503,
}
"""The HTTP status that goes with each code."""


class Message(BaseModel):
    """A message that has been taken."""

    reference: str
    receiver: str
    text: str = Field(description="Masked if it is redacted")
    status: str = Field(examples=["queued", "accepted", "delivered", "failed", "unknown"])
    kind: str
    sender: str | None
    tariff: int
    partner: str
    created_at: datetime
    send_at: datetime | None = Field(description="When it will next be tried")
    attempts: int
    transport: str | None
    detail: str | None = Field(description="Why it has its status")
    gateway_reference: str | None
    account: str
    conflicting_reports: bool
    client_reference: str | None
    error: str = Field(default="", description="Only if DELETE could not cancel it")


class ErasedMessage(BaseModel, extra="forbid"):
    """A message that an earlier try of the request has queued, and that has been erased since."""

    reference: str


class RefusedMessage(BaseModel):
    """A message that was not taken."""

    error: str = Field(description="The field and the cause")
    code: ErrorCode


class SubmitError(RefusedMessage):
    """No message was taken, unless the code is `in_doubt`."""

    messages: list[RefusedMessage] = Field(default=[], description="For each message of an array")


class Error(BaseModel):
    """Why a question was not answered."""

    error: str


class EventData(BaseModel):
    """What all events have."""

    id: str = Field(description="The same in every push of this event")
    receiver: str
    reference: str | None
    in_reply_to: str | None = Field(description="The reference of the message that it answers")
    client_reference: str | None
    repaired: bool


class IncomingData(EventData):
    """A message from a handset. The `text` of an MMS is its subject."""

    kind: Literal["sms", "mms"]
    sender: str
    text: str
    state: None
    network: str | None
    address: Address | None
    position: Position | None
    metadata: dict[str, str]
    data: str = Field(default="", description="Only for an MMS: its ZIP archive, in base64")


class ReportData(EventData):
    """What became of the message that `reference` names."""

    kind: Literal["report"]
    sender: None
    text: None
    state: str
    meaning: Meaning
    delivery_time: str | None


class IncomingEvent(BaseModel):
    """The push of an incoming message."""

    type: Literal["sms.received", "mms.received"]
    timestamp: datetime
    data: IncomingData


class ReportEvent(BaseModel):
    """The push of a delivery report."""

    type: Literal["report.received"]
    timestamp: datetime
    data: ReportData


def describe(url: str, most_messages: int) -> Json:
    """Return the description of a service at this URL."""
    return {
        "openapi": "3.1.0",
        "info": {"title": "pswsoap", "version": version("pswsoap")},
        "servers": [{"url": url.rstrip("/")}],
        "security": [{"bearer": []}, {"basic": []}, {"certificate": []}],
        "paths": {
            "/messages": {"post": _submitting(most_messages), **_searching()},
            "/messages/{reference}": _asking(),
        },
        "webhooks": {
            "sms.received": _webhook("An SMS has come", IncomingEvent),
            "mms.received": _webhook("An MMS has come", IncomingEvent),
            "report.received": _webhook("A delivery report has come", ReportEvent),
        },
        "components": {
            "schemas": _schemas(),
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer"},
                "basic": {"type": "http", "scheme": "basic"},
                "certificate": {"type": "mutualTLS"},
            },
        },
    }


def _submitting(most: int) -> Json:
    taken = [_ref(Message), _ref(ErasedMessage)]
    several = _array(_ref(NewMessage)) | {"minItems": 1, "maxItems": most}
    answers = _array({"anyOf": [*taken, _ref(RefusedMessage)]})
    errors = {
        str(status): _body(", ".join(c for c in STATUS_OF if STATUS_OF[c] == status), SubmitError)
        for status in STATUS_OF.values()
    }
    return {
        "operationId": "submit",
        "summary": "Queue one SMS, or an array of them",
        "parameters": [
            _parameter("Idempotency-Key", "header", "A retry with it gets the first answer again"),
            _parameter(client_references.HTTP_HEADER, "header", "For messages that give none"),
        ],
        "requestBody": _body("The messages", {"anyOf": [_ref(NewMessage), several]})
        | {"required": True},
        "responses": {
            "202": _body(
                "At least one is queued. An array is answered in its own order",
                {"anyOf": [*taken, answers]},
            ),
            "408": _body("The body came too slowly", SubmitError),
            **errors,
        },
    }


def _searching() -> Json:
    parameters = [
        _parameter("client_reference", "query", "Your own id", required=True),
        _parameter("after", "query", "For the next page, which the Link header names"),
    ]
    responses = {
        "200": _body("The messages, the oldest first", _array(_ref(Message))),
        "400": _body("The query is wrong", Error),
    }
    return {
        "get": _question("find", "Find messages by your own id", parameters, responses),
        "delete": _question("cancelAll", "Cancel those that are queued", parameters, responses),
    }


def _asking() -> Json:
    parameters = [_parameter("reference", "path", "From the answer to a POST", required=True)]
    responses = {
        "200": _body("The message", Message),
        "400": _body("The reference is blank", Error),
        "404": _body("You have no such message", Error),
    }
    too_late = {"409": _body("It is no longer queued", Message)}
    return {
        "get": _question("getMessage", "Ask what became of a message", parameters, responses),
        "delete": _question("cancel", "Cancel a message", parameters, responses | too_late),
    }


def _question(name: str, summary: str, parameters: list[Json], responses: Json) -> Json:
    errors = {
        "401": _body("The credentials are missing or wrong", Error),
        "429": _body("Too many failed authentications", Error),
        "503": _body("The store is unavailable; ask again", Error),
    }
    return {
        "operationId": name,
        "summary": summary,
        "parameters": parameters,
        "responses": responses | errors,
    }


def _webhook(summary: str, event: type[BaseModel]) -> Json:
    headers = ("webhook-id", "webhook-timestamp", "webhook-signature")
    return {
        "post": {
            "summary": summary,
            "security": [],
            "parameters": [
                _parameter(name, "header", "See Standard Webhooks", required=True)
                for name in headers
            ],
            "requestBody": _body("The event", event) | {"required": True},
            "responses": {"2XX": {"description": "Acknowledged: it is not pushed again"}},
        }
    }


def _parameter(name: str, place: str, words: str, *, required: bool = False) -> Json:
    schema = {"type": "string"}
    return {"name": name, "in": place, "description": words, "required": required, "schema": schema}


def _body(words: str, content: type[BaseModel] | Json) -> Json:
    schema = content if isinstance(content, dict) else _ref(content)
    return {"description": words, "content": {"application/json": {"schema": schema}}}


def _array(items: Json) -> Json:
    return {"type": "array", "items": items}


def _ref(model: type[BaseModel]) -> Json:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


class _WithoutFieldTitles(GenerateJsonSchema):
    """Leaves out the titles of fields, of which generators would make clashing class names."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


@cache
def _schemas() -> Json:
    models = (
        *(NewMessage, Message, ErasedMessage, RefusedMessage, SubmitError, Error),
        *(IncomingEvent, ReportEvent),
    )
    _, schema = models_json_schema(
        [(each, "validation") for each in models],
        ref_template="#/components/schemas/{model}",
        schema_generator=_WithoutFieldTitles,
    )
    return dict(schema["$defs"])
