"""The types and operations of `wsdl/status.wsdl`, which is our own contract."""

# ruff: noqa: N802, N803, N805 - spyne takes the operations' names from the methods', and passes no self

from collections.abc import Awaitable
from typing import Any

from spyne import Boolean, DateTime, Integer32, ServiceBase, Unicode, rpc

from pswsoap import contracts
from pswsoap.adapters.drafts import check_count
from pswsoap.endpoints.handlers import StatusHandler, StatusRequest, StatusResult, StatusSearch
from pswsoap.endpoints.soap import types
from pswsoap.errors import UnreadableInput

References = dict[str, list[str]] | None
Reply = Awaitable[dict[str, Any]]

_TEXT, _NUMBER, _TIME, _FLAG = (
    kind(min_occurs=0, nillable=False) for kind in (Unicode, Integer32, DateTime, Boolean)
)
# Each is the field of `StoredMessage.describe` that has its name.
_FIELDS = {
    "status": _TEXT,
    "detail": _TEXT,
    "kind": _TEXT,
    "receiver": _TEXT,
    "sender": _TEXT,
    "text": _TEXT,
    "tariff": _NUMBER,
    "created_at": _TIME,
    "send_at": _TIME,
    "attempts": _NUMBER,
    "transport": _TEXT,
    "gateway_reference": _TEXT,
    "conflicting_reports": _FLAG,
    "client_reference": _TEXT,
}
_ELEMENTS = {field: field.title().replace("_", "") for field in _FIELDS}

_REFERENCES = types.complex_type(
    contracts.STATUS,
    "ArrayOfReference",
    Reference=Unicode(min_occurs=0, max_occurs="unbounded", nillable=True),
)
_STATUS = types.complex_type(
    contracts.STATUS,
    "MessageStatus",
    Code=Integer32(min_occurs=1, nillable=False),
    Description=_TEXT,
    Reference=_TEXT,
    **{_ELEMENTS[field]: kind for field, kind in _FIELDS.items()},
)
_STATUSES = types.array_of(_STATUS)
_PAGE = types.complex_type(
    contracts.STATUS,
    "MessageStatusPage",
    MessageStatus=_STATUS.customize(min_occurs=0, max_occurs="unbounded", nillable=False),
    Next=_TEXT,
)


class StatusService(ServiceBase):
    @rpc(*types.LOGON, _REFERENCES, _returns=_STATUSES)
    def GetStatus(ctx: Any, username: str, password: str, references: References) -> Reply:
        return _ask(ctx.udc, StatusRequest(_listed(references), False, username, password))

    @rpc(*types.LOGON, _REFERENCES, _returns=_STATUSES)
    def CancelMessage(ctx: Any, username: str, password: str, references: References) -> Reply:
        return _ask(ctx.udc, StatusRequest(_listed(references), True, username, password))

    @rpc(*types.LOGON, _TEXT, _TEXT, _returns=_PAGE)
    def GetStatusByClientReference(
        ctx: Any, username: str, password: str, clientReference: str, after: str
    ) -> Reply:
        return _search(ctx.udc, StatusSearch(clientReference, False, after, username, password))

    @rpc(*types.LOGON, _TEXT, _returns=_PAGE)
    def CancelByClientReference(
        ctx: Any, username: str, password: str, clientReference: str
    ) -> Reply:
        return _search(ctx.udc, StatusSearch(clientReference, True, "", username, password))


def _listed(references: References) -> list[str]:
    return references["Reference"] if references else []


async def _ask(call: Any, asked: StatusRequest) -> dict[str, Any]:
    if not asked.references:
        raise UnreadableInput("the parameter references must hold at least one Reference")
    check_count(len(asked.references), call.most_messages)
    handler: StatusHandler = call.handler
    results = await handler(asked, call.request)
    return {"MessageStatus": list(map(_status, asked.references, results))}


async def _search(call: Any, asked: StatusSearch) -> dict[str, Any]:
    handler: StatusHandler = call.handler
    page = await handler.search(asked, call.request)
    statuses = [_status(each.message["reference"], each) for each in page.results]
    return {"MessageStatus": statuses, "Next": page.next}


def _status(reference: str, result: StatusResult) -> dict[str, Any]:
    values = {element: result.message.get(field) for field, element in _ELEMENTS.items()}
    return {"Code": result.code, "Description": result.words, "Reference": reference, **values}
