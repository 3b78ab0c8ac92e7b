"""The nine operations. Each hands its arguments to the `Call` that spyne carries as `ctx.udc`."""

# ruff: noqa: N802, N805 - spyne takes the operations' names from the methods', and passes no self

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Any

from spyne import ServiceBase, rpc

from pswsoap import contracts
from pswsoap.adapters import soap
from pswsoap.adapters.drafts import Submission, check_count
from pswsoap.adapters.events import EventReader
from pswsoap.adapters.messages import GatewayDraft
from pswsoap.adapters.reader import Fields
from pswsoap.endpoints.handlers import EventHandler, SubmitHandler
from pswsoap.endpoints.http import Request
from pswsoap.endpoints.soap import types
from pswsoap.endpoints.soap.envelope import Envelope
from pswsoap.endpoints.soap.polling import PollService
from pswsoap.endpoints.soap.security import without_token
from pswsoap.endpoints.soap.status import StatusService
from pswsoap.errors import Unavailable, UnreadableInput
from pswsoap.model import DeliveryReport, Event, IncomingMms, IncomingSms, Outcome
from pswsoap.model.results import SubmitResult

Reply = Awaitable[dict[str, Any]]
Batch = dict[str, list[Fields]] | None

_FOREIGN = {
    IncomingSms: ("SUBJECT", "DATA", "POSITION"),
    IncomingMms: ("TEXT", "POSITION"),
    DeliveryReport: ("TEXT", "SUBJECT", "DATA", "POSITION"),
}
_TAKEN = soap.write_result(SubmitResult(Outcome.ACCEPTED))
_NOT_TAKEN = soap.write_result(SubmitResult(Outcome.NOT_SENT, detail="Not handled; send it again."))


@dataclass
class Call:
    """One call of an operation. It passes the arguments on to the endpoint's handler."""

    request: Request
    envelope: Envelope
    handler: Any
    most_messages: int

    async def submit_one(self, soap_type: str, logon: tuple[str, str], m: Fields | None) -> Any:
        if m is None:
            raise UnreadableInput("the parameter m, which holds the message, is missing")
        return (await self._submit(soap_type, logon, [m]))[0]

    async def submit_all(self, soap_type: str, logon: tuple[str, str], m: Batch) -> Any:
        return {"ReturnValue": await self._submit(soap_type, logon, m[soap_type] if m else [])}

    async def _submit(
        self, soap_type: str, logon: tuple[str, str], records: list[Fields]
    ) -> list[dict[str, Any]]:
        check_count(len(records), self.most_messages)
        handler: SubmitHandler = self.handler
        drafts = [GatewayDraft("soap", record, soap_type) for record in records]
        try:
            results = (await handler(Submission("soap", *logon, drafts), self.request)).results
        except Unavailable as error:
            results = [SubmitResult(Outcome.NOT_SENT, detail=str(error))] * len(drafts)
        return [soap.write_result(result) for result in results]

    async def receive(self, cls: type[Event], record: Fields | None) -> dict[str, Any]:
        if record is None:
            name = soap.RECEIVE_OPERATIONS[cls.kind][1]
            raise UnreadableInput(f"the parameter {name}, which holds the {cls.kind}, is missing")
        handler: EventHandler = self.handler
        header = self.request.headers.get(soap.METADATA_HEADER.lower())
        repairs = [*self.envelope.document.repairs, *_misplaced(cls, record)]
        event = EventReader("soap", without_token(self.request.body), repairs).read(
            cls, record, self._position(record), soap.read_metadata(header) if header else None
        )
        (taken,) = await handler.take([event], "soap")
        return _TAKEN if taken else _NOT_TAKEN

    def _position(self, record: Fields) -> Fields | None:
        fields = record
        for name in ("POSITION", "GSMPOSITION"):  # some stacks write the type's name as well
            if (inner := fields.nested.get(name)) is not None:
                fields = self.envelope.document.fields(inner)
        return None if fields is record else fields


def _misplaced(cls: type[Event], record: Fields) -> list[str]:
    """List, as repairs, content that this kind of event has no place for. The original is kept."""
    names = [name for name in _FOREIGN[cls] if name in record and record[name].strip()]
    return [f"the text of {name} has no place in the event" for name in names]


_SMS_RESULT = types.return_value(contracts.SMS)
_SMS_RESULTS = types.array_of(_SMS_RESULT)
_MMS_RESULT = types.return_value(contracts.MMS)
_RECEIVE_RESULT = types.return_value(contracts.RECEIVE)


class SMSService(ServiceBase):
    @rpc(*types.LOGON, types.SMSMessage, _returns=_SMS_RESULT)
    def SendSingleMessage(ctx: Any, username: str, password: str, m: Fields | None) -> Reply:
        return _call(ctx).submit_one("SMSMessage", (username, password), m)

    @rpc(*types.LOGON, types.array_of(types.SMSMessage), _returns=_SMS_RESULTS)
    def SendMessages(ctx: Any, username: str, password: str, m: Batch) -> Reply:
        return _call(ctx).submit_all("SMSMessage", (username, password), m)

    @rpc(*types.LOGON, types.WapPushMessage, _returns=_SMS_RESULT)
    def SendSingleWapPush(ctx: Any, username: str, password: str, m: Fields | None) -> Reply:
        return _call(ctx).submit_one("WapPushMessage", (username, password), m)

    @rpc(*types.LOGON, types.array_of(types.WapPushMessage), _returns=_SMS_RESULTS)
    def SendMultipleWapPush(ctx: Any, username: str, password: str, m: Batch) -> Reply:
        return _call(ctx).submit_all("WapPushMessage", (username, password), m)


class MMSService(ServiceBase):
    @rpc(*types.LOGON, types.MMSMessage, _returns=_MMS_RESULT)
    def SendSingleMMSMessage(ctx: Any, username: str, password: str, m: Fields | None) -> Reply:
        return _call(ctx).submit_one("MMSMessage", (username, password), m)

    @rpc(*types.LOGON, types.array_of(types.MMSMessage), _returns=types.array_of(_MMS_RESULT))
    def SendMMSMessages(ctx: Any, username: str, password: str, m: Batch) -> Reply:
        return _call(ctx).submit_all("MMSMessage", (username, password), m)


class SMSReceive(ServiceBase):
    @rpc(types.IncomingSMSMessage, _returns=_RECEIVE_RESULT)
    def ReceiveSMSMessage(ctx: Any, m: Fields | None) -> Reply:
        return _call(ctx).receive(IncomingSms, m)

    @rpc(types.DeliveryReport, _returns=_RECEIVE_RESULT)
    def ReceiveDeliveryReport(ctx: Any, dr: Fields | None) -> Reply:
        return _call(ctx).receive(DeliveryReport, dr)

    @rpc(types.IncomingMMSMessage, _returns=_RECEIVE_RESULT)
    def ReceiveMMSMessage(ctx: Any, m: Fields | None) -> Reply:
        return _call(ctx).receive(IncomingMms, m)


SERVICES: dict[contracts.Contract, Any] = {
    contracts.SMS: SMSService,
    contracts.MMS: MMSService,
    contracts.RECEIVE: SMSReceive,
    contracts.STATUS: StatusService,
    contracts.POLL: PollService,
}


def _call(ctx: Any) -> Call:
    call: Call = ctx.udc
    return call
