"""The three operations of the Poll contract."""

# ruff: noqa: N802, N803, N805 - spyne takes the names from the methods, and passes no self

from collections.abc import Awaitable
from typing import Any

from spyne import ServiceBase, rpc

from pswsoap.adapters.polling import Queue, read_flag, soap
from pswsoap.adapters.soap import POLL_HEADERS, write_event_headers
from pswsoap.endpoints.handlers import PollHandler
from pswsoap.endpoints.soap import types
from pswsoap.errors import OutcomeUnknown, Unavailable

_PendingResult = Awaitable[dict[str, Any]]


class PollService(ServiceBase):
    @rpc(*types.LOGON, types.FLAG, _returns=types.MessageResult)
    def FetchNextMessage(
        ctx: Any, username: str, password: str, ackRequired: str
    ) -> _PendingResult:
        return _fetch(ctx.udc, (username, password), Queue.MESSAGES, ackRequired)

    @rpc(*types.LOGON, types.FLAG, _returns=types.DeliveryReportResult)
    def FetchNextDeliveryReport(
        ctx: Any, username: str, password: str, ackRequired: str
    ) -> _PendingResult:
        return _fetch(ctx.udc, (username, password), Queue.REPORTS, ackRequired)

    @rpc(*types.LOGON, types.ITEM_ID, _returns=types.AcknowledgeResult)
    def AcknowledgeMessage(
        ctx: Any, username: str, password: str, messageId: str
    ) -> _PendingResult:
        return _acknowledge(ctx.udc, (username, password), messageId)


async def _fetch(call: Any, logon: tuple[str, str], queue: Queue, flag: str) -> dict[str, Any]:
    handler: PollHandler = call.handler
    try:
        poller = await handler.identify(call.request, *logon)
        item = await handler.fetch(poller, queue, will_acknowledge=read_flag(flag))
    except Unavailable as error:
        raise _server_fault(error) from None
    if item:
        texts = write_event_headers(item)
        call.envelope.answer_headers = {name: texts[name] for name in POLL_HEADERS if name in texts}
    return soap.write_fetched(queue, item)


async def _acknowledge(call: Any, logon: tuple[str, str], key: str) -> dict[str, Any]:
    handler: PollHandler = call.handler
    try:
        poller = await handler.identify(call.request, *logon)
        return soap.write_acknowledged(is_known=await handler.acknowledge(poller, key))
    except Unavailable as error:
        raise _server_fault(error) from None


def _server_fault(error: Unavailable) -> OutcomeUnknown:
    """Make an outage a server fault. As a StatusCode, it would pass for an empty queue."""
    return OutcomeUnknown(str(error))
