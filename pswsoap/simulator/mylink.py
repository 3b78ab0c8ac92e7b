"""The simulator as MyLINK: tokens, messages, reports and incoming messages.

It shares no wire code with `providers/mylink`, so that each checks the other.
"""

import json
import secrets
import uuid
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response
from pswsoap.errors import InvalidMessage, LogonRefused, NotSent, OutcomeUnknown, UnsupportedField
from pswsoap.model import DeliveryReport, IncomingSms, Sms
from pswsoap.model.events import OutgoingEvent
from pswsoap.push.protocols import PushProtocol, PushRequest
from pswsoap.settings import Destination
from pswsoap.simulator.faults import MYLINK, Fault
from pswsoap.simulator.gateway import NO_CREDIT, Gateway, misbehave
from pswsoap.wire import Reply

TOKEN_PATH = "/oauth/token"
TOKEN_SECONDS = 3600
_CODES = {
    "ACCEPTD": 1001,
    "DELIVRD": 2000,
    "REJECTD": 3010,
    "FAILED": 4000,
    "BARRED": 4003,
    "BARREDT": 4004,
    "UNDELIV": 4007,
    "EXPIRED": 4008,
    "DELETED": 4011,
}
_TIMEOUT = 4009
_TYPES = ("accepted", "sent", "delivered", "rejected", "failed", "retried")  # by thousands


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, hide_input_in_errors=True)


class _Options(_Strict):
    sender: str = Field(alias="sms.sender", min_length=1)
    encoding: Literal["AutoDetect", "GSM", "UCS2"] = Field("AutoDetect", alias="sms.encoding")
    obfuscate: Literal["Content", "ContentAndRecipient"] | None = Field(None, alias="sms.obfuscate")


class _Content(_Strict):
    text: str
    options: _Options


class _Expiration(_Strict):
    relative: int = Field(ge=1, le=172_800_000)


class _Callback(_Strict):
    mode: Literal["Profile", "None"] = "Profile"
    ttl: int = Field(default=0, ge=0, le=28_800_000)


class _Item(_Strict):
    recipient: str = Field(pattern=r"^\+")
    content: _Content
    reference: str | None = Field(None, alias="referenceId", max_length=500)
    priority: Literal["Low", "Normal", "High"] = "Normal"
    expiration: _Expiration | None = None
    callback: _Callback = _Callback()

    def sms(self) -> Sms:
        return Sms(
            self.recipient,
            self.content.text,
            sender=self.content.options.sender,
            receipt=self.callback.mode != "None",
            ttl=-(-self.expiration.relative // 60_000) if self.expiration else 0,
            unicode=self.content.options.encoding == "UCS2",
            gsm_extension=True,
        )


_REQUEST: TypeAdapter[list[_Item]] = TypeAdapter(
    Annotated[list[_Item], Field(min_length=1, max_length=1000)]
)


class MyLinkEndpoints:
    """MyLINK's API over the simulator's state. Where LINK promises nothing, it does the worst.

    One bad message fails its batch, and the answers come in reverse order.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._expiries: dict[str, float] = {}

    @property
    def paths(self) -> dict[str, Endpoint]:
        return {TOKEN_PATH: self._token, "/sms/v1/messages": self._messages}

    async def _token(self, request: Request) -> Response:
        form = dict(parse_qsl((await request.read()).decode(errors="replace")))
        if form.get("grant_type") != "client_credentials":
            return _json(400, {"error": "unsupported_grant_type"})
        try:
            logon = form.get("client_id", ""), form.get("client_secret", "")
            await self._gateway.account.check(request, *logon)
        except LogonRefused:
            return _json(401, {"error": "invalid_client"})
        token, now = secrets.token_urlsafe(), self._gateway.clock.now()
        self._expiries = {each: end for each, end in self._expiries.items() if end > now}
        self._expiries[token] = now + TOKEN_SECONDS
        answer = {"access_token": token, "token_type": "Bearer", "expires_in": TOKEN_SECONDS}
        return _json(200, answer)

    async def _messages(self, request: Request) -> Response:
        gateway, body = self._gateway, await request.read()
        if self._expiries.get(request.bearer or "", 0) <= gateway.clock.now():
            return _json(401, {"message": "Unauthorized"})
        faults = gateway.script.draw(MYLINK, has_messages=body.strip() != b"[]")
        if faults & {Fault.REFUSE, Fault.UNAVAILABLE}:
            return _error(503, description="The simulated MyLINK is unavailable.")
        taken = [
            gateway.accept(sms, MYLINK, reference) for sms, reference in self._read(body, faults)
        ]
        for each in taken:
            await gateway.deliver(each, faults)
        try:
            await misbehave(faults, MYLINK)
        except OutcomeUnknown as error:
            return _error(500, description=str(error))
        listed = [
            {
                "messageId": each.reference,
                "referenceId": each.own_reference,
                "recipient": f"+{each.to}",
            }
            for each in reversed(taken)
            if each.to not in gateway.unanswered
        ]
        return _json(202, {"requestId": str(uuid.uuid4()), "messages": listed})

    def _read(self, body: bytes, faults: set[Fault]) -> list[tuple[Sms, str | None]]:
        """Return each message with its referenceId, or refuse them all."""
        try:
            found = [(item.sms(), item.reference) for item in _REQUEST.validate_json(body)]
        except ValidationError as error:
            flaw = error.errors()[0]
            reason = f"{'.'.join(map(str, flaw['loc'])) or 'body'}: {flaw['msg']}"
        except InvalidMessage as error:
            reason = str(error)
        else:
            rejections = self._gateway.rejections
            reasons = [
                rejections[key] for sms, _ in found if (key := (MYLINK, sms.to)) in rejections
            ]
            if not reasons and Fault.NO_CREDIT not in faults:
                return found
            reason = reasons[0] if reasons else NO_CREDIT
        raise Refusal(_error(400, message=reason))


def _json(status: int, value: object) -> Response:
    return Response(status, json.dumps(value).encode(), "application/json")


def _error(status: int, **members: str) -> Response:
    return _json(status, {"requestId": str(uuid.uuid4()), **members})


def _write_event(outgoing: OutgoingEvent, destination: Destination, url: str) -> PushRequest:
    event, at = outgoing.event, outgoing.at.isoformat()
    value: dict[str, Any] = {
        "eventId": event.event_id or outgoing.id,
        "channel": "sms",
        "recipient": event.receiver,
        "timeStamp": at,
        "provider": {"timestamp": at, "operator": "simulator"},
    }
    if isinstance(event, DeliveryReport):
        code = int(event.state) if event.state.isdecimal() else _CODES.get(event.state, _TIMEOUT)
        value["recipient"] = f"+{event.receiver}"
        value["status"] = {
            "messageId": event.reference,
            "referenceId": event.message_reference,
            "type": _TYPES[min(code // 1000, len(_TYPES) - 1)],
            "code": code,
        }
    elif isinstance(event, IncomingSms):
        value["reply"] = {"sender": f"+{event.sender}", "text": event.text}
    else:
        raise UnsupportedField("kind", "MyLINK has no MMS")
    return PushRequest(json.dumps([value]).encode(), {"Content-Type": "application/json"})


def _require_http_200(reply: Reply) -> None:
    if reply.status != 200:
        raise NotSent(f"HTTP {reply.status}; MyLINK takes only 200 for an acknowledgement")


CALLBACKS = PushProtocol(_write_event, _require_http_200)
