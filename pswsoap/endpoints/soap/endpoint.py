"""Serves contracts over HTTP: their WSDL, and their operations through spyne."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import cache
from typing import Any

from spyne import Application
from spyne.server import ServerBase

from pswsoap.adapters.reader import Document, Element, name_of
from pswsoap.adapters.soap import CONTENT_TYPES
from pswsoap.contracts import Contract
from pswsoap.endpoints.http import Refusal, Request, Response, plain
from pswsoap.endpoints.soap.descriptions import describe
from pswsoap.endpoints.soap.envelope import Envelope, fault_for
from pswsoap.endpoints.soap.protocol import SpyneContext, TolerantSoap
from pswsoap.endpoints.soap.services import SERVICES, Call
from pswsoap.errors import (
    LimitExceeded,
    LogonRefused,
    OutcomeUnknown,
    Unavailable,
    UnreadableInput,
    quoted,
)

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
    """Serves some contracts at one address.

    The body alone chooses the operation, since stacks disagree on how to write SOAPAction.
    """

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
        document, request.interface = None, "soap"
        try:
            document = await request.document()
            envelope = await request.work(Envelope.open, request, document)
            return await self._operate(request, envelope)
        except UnreadableInput as error:
            request.refusal = error
            return await self._refuse(request, document, error)
        except (LogonRefused, OutcomeUnknown, Unavailable) as error:
            return await request.work(fault_for, request, document, error)
        except Refusal:
            raise
        except Exception:
            log.exception("A SOAP operation failed")
            return fault_for(request, document, OutcomeUnknown("Internal error."))

    async def _refuse(
        self, request: Request, document: Document | None, error: UnreadableInput
    ) -> Response:
        if self._on_unreadable:
            await self._on_unreadable(request, error)
        if isinstance(error, LimitExceeded) and not request.is_whole:
            return plain(413, f"Not read: {error}")  # HTTP's refusal, as SOAP never saw it
        return await request.work(fault_for, request, document, error)

    async def _operate(self, request: Request, envelope: Envelope) -> Response:
        """Run the operation. spyne's steps are called one by one, so the commit can be awaited."""
        server = self._server_for(envelope.operation)
        call = Call(request, envelope, self._handler, self._most_messages)
        (ctx,) = server.generate_contexts(SpyneContext(server, call))
        await request.work(server.get_in_object, ctx)
        server.get_out_object(ctx)
        ctx.out_object = [await ctx.out_object[0]]
        server.get_out_string(ctx)
        return Response(200, b"".join(ctx.out_string), CONTENT_TYPES[envelope.version])

    def _server_for(self, operation: Element) -> Any:
        server = self._servers.get(name_of(operation))
        if server is None:
            known = (name for each in self._contracts for name in SERVICES[each].public_methods)
            name = str(operation.tag).rpartition("}")[2]
            raise UnreadableInput(f"unknown operation {quoted(name)}; use {', '.join(known)}")
        for other in operation.itersiblings():
            if name_of(other) in self._servers:
                raise UnreadableInput("the Body holds more than one operation; send one a request")
        return server

    def _wsdl(self, request: Request) -> Response:
        path = request.path.lower()
        named = (each for each in self._contracts if path.endswith(each.url_path.lower()))
        address = (self._public_url or request.origin).rstrip("/") + request.path
        contract, form = next(named, self._contracts[0]), request.wsdl_form or ""
        if wsdl := describe(contract, address, form, at_root=path == "/"):
            return Response(200, wsdl, "text/xml; charset=utf-8")
        return plain(404, "This contract is all in one document, at ?wsdl.")
