"""Serves contracts over HTTP: their WSDL, and their operations through spyne."""

import logging
import re
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any
from xml.sax.saxutils import quoteattr

from spyne import Application, MethodContext
from spyne.server import ServerBase

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Document, name_of
from pswsoap.contracts import Contract
from pswsoap.endpoints.http import Refusal, Request, Response, plain
from pswsoap.endpoints.soap.protocol import CONTENT_TYPES, TolerantSoap, write_fault
from pswsoap.endpoints.soap.services import SERVICES, Call
from pswsoap.errors import LimitExceeded, LogonRefused, OutcomeUnknown, UnreadableInput, quoted

log = logging.getLogger(__name__)


class _Server(ServerBase):
    transport = "http://schemas.xmlsoap.org/soap/http"


@cache
def spyne_server(contract: Contract) -> Any:
    return _Server(
        Application(
            [SERVICES[contract]],
            tns=contract.namespace,
            name=contract.service,
            in_protocol=TolerantSoap(),
            out_protocol=TolerantSoap(),
        )
    )


class SoapEndpoint:
    """The body alone chooses the operation: stacks disagree on how to write SOAPAction."""

    def __init__(
        self,
        contracts: Sequence[Contract],
        handler: object,
        most_messages: int,
        public_url: str | None = None,
        on_unreadable: Callable[[Request, UnreadableInput], Awaitable[None]] | None = None,
    ) -> None:
        self._contracts = contracts
        self._handler = handler
        self._most_messages = most_messages
        self._public_url = public_url
        self._on_unreadable = on_unreadable
        self._servers = {
            name.upper(): spyne_server(contract)
            for contract in contracts
            for name in SERVICES[contract].public_methods
        }

    async def __call__(self, request: Request) -> Response:
        if request.asks_for_wsdl:
            return self._wsdl(request)
        if request.method != "POST":
            return plain(405, "POST a SOAP request here, or add ?wsdl.", {"Allow": "POST"})
        envelope = _envelope_of(request, None)
        try:
            document = await request.document()
            envelope = _envelope_of(request, document)
            call = Call(request, document, envelope, self._handler, self._most_messages)
            return Response(200, await self._operate(call), CONTENT_TYPES[envelope])
        except UnreadableInput as error:
            if self._on_unreadable:
                await self._on_unreadable(request, error)
            return _fault(envelope, error)
        except (LogonRefused, OutcomeUnknown) as error:
            return _fault(envelope, error)
        except Refusal:
            raise
        except Exception:
            log.exception("A SOAP operation failed")
            return _fault(envelope, OutcomeUnknown("Internal error."))

    async def _operate(self, call: Call) -> bytes:
        server = self._server_for(call.document)
        with _context(server, call) as ctx:
            # spyne's steps are driven one by one so that the commit can be awaited between them.
            await call.request.work(server.get_in_object, ctx)
            server.get_out_object(ctx)
            ctx.out_object = [await ctx.out_object[0]]
            server.get_out_string(ctx)
            return b"".join(ctx.out_string)

    def _server_for(self, document: Document) -> Any:
        operation = soap.body_of(document)
        server = self._servers.get(name_of(operation))
        if server is None:
            known = (name for each in self._contracts for name in SERVICES[each].public_methods)
            name = str(operation.tag).rpartition("}")[2]
            raise UnreadableInput(f"unknown operation {quoted(name)}; use {', '.join(known)}")
        if any(name_of(other) in self._servers for other in operation.itersiblings()):
            raise UnreadableInput("the Body holds more than one operation; send one a request")
        return server

    def _wsdl(self, request: Request) -> Response:
        path = request.path.lower()
        named = (each for each in self._contracts if path.endswith(each.url_path.lower()))
        text = next(named, self._contracts[0]).file.read_text(encoding="utf-8")
        address = quoteattr((self._public_url or request.origin).rstrip("/") + request.path)
        text = re.sub(r'location="[^"]*"', lambda _: f"location={address}", text)
        return Response(200, text.encode(), "text/xml; charset=utf-8")


@contextmanager
def _context(server: Any, call: Call) -> Iterator[Any]:
    first = MethodContext(server, MethodContext.SERVER)
    first.udc = call
    (ctx,) = server.generate_contexts(first)
    try:
        yield ctx
    finally:
        # Contexts are in cycles. ctx.close() would free them by a collection of the whole process.
        for each in (first, ctx):
            each.udc = each.in_document = each.in_body_doc = each.in_object = None


def _envelope_of(request: Request, document: Document | None) -> str:
    namespace = "" if document is None else str(document.root.tag)[1:].partition("}")[0]
    if namespace in CONTENT_TYPES:
        return namespace
    is_12 = "soap+xml" in request.content_type or soap.SOAP_12.encode() in request.body[:1024]
    return soap.SOAP_12 if is_12 else soap.SOAP_11


def _fault(envelope: str, error: Exception) -> Response:
    by_client = not isinstance(error, OutcomeUnknown)
    detail = soap.LOGON_REFUSED if isinstance(error, LogonRefused) else None
    status = 400 if by_client and envelope == soap.SOAP_12 else 500
    body = write_fault(envelope, str(error), by_client=by_client, detail=detail)
    return Response(
        413 if isinstance(error, LimitExceeded) else status, body, CONTENT_TYPES[envelope]
    )
