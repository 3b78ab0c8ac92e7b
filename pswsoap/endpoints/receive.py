"""The callback interfaces: incoming messages and reports by SOAP, XML, form and TCP."""

from pswsoap import contracts
from pswsoap.adapters import form, xml
from pswsoap.endpoints import misdirected
from pswsoap.endpoints.access import Guard
from pswsoap.endpoints.credentials import Replayed
from pswsoap.endpoints.handlers import EventHandler
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response, plain, status_for
from pswsoap.endpoints.sniffing import interface_of, says_soap
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.endpoints.soap.envelope import fault_for, token_in
from pswsoap.errors import LogonRefused, Unavailable, UnreadableInput
from pswsoap.limits import Limits
from pswsoap.model import Event


class ReceiveEndpoints:
    """Reads the gateway's callbacks, and gives their events to a handler."""

    def __init__(
        self, handler: EventHandler, guard: Guard, limits: Limits, public_url: str | None = None
    ) -> None:
        self._handler = handler
        self._guard = guard
        self._limits = limits
        soap = SoapEndpoint((contracts.RECEIVE,), handler, 1, public_url, self._keep)
        self._by_interface: dict[str, Endpoint] = {
            "soap": soap,
            "xml": self._xml,
            "form": self._form,
        }
        self._by_path = {
            contracts.RECEIVE.url_path.lower(): "soap",
            "/callbacks/xml": "xml",
            "/callbacks/form": "form",
        }

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        return dict.fromkeys(self._by_path, self.http)

    async def http(self, request: Request) -> Response:
        """Answer at the usual paths under any prefix, and at any other by the content."""
        if request.asks_for_wsdl:
            return await self._by_interface["soap"](request)
        await self._admit(request)
        if request.method not in ("GET", "POST"):
            return plain(405, "Use POST or GET.", {"Allow": "GET, POST"})
        interface = self._named_by_path(request) or await interface_of(request)
        return await self._by_interface[interface](request)

    async def tcp(self, request: Request) -> Response:
        """Answer XML over TCP. That carries no password, so only the address list guards it."""
        self._guard.check_address(request)
        return await self._xml(request, "tcp")

    def _named_by_path(self, request: Request) -> str | None:
        path = request.path.lower().rstrip("/")
        return next((name for end, name in self._by_path.items() if path.endswith(end)), None)

    async def _admit(self, request: Request) -> None:
        """Raise unless the caller may call. The body is read only if it may hold the logon."""
        self._guard.check_address(request)
        if self._guard.has_logon and not request.basic and self._may_be_soap(request):
            request.token = await token_in(request)
        if request.token is None:
            await self._guard.check(request)
            return
        try:
            await self._guard.check_token(request, request.token)
        except (LogonRefused, Unavailable) as error:
            if isinstance(error, Replayed):  # perhaps a retry of one that was never taken
                await self._keep(request, error)
            document = await request.document()
            raise Refusal(await request.work(fault_for, request, document, error)) from None

    def _may_be_soap(self, request: Request) -> bool:
        named = self._named_by_path(request)
        return named == "soap" if named else says_soap(request)

    async def _xml(self, request: Request, interface: str = "xml") -> Response:
        try:
            document = await request.document()
            misdirected.check_document(request, document)
            callbacks = await request.work(
                xml.read_callbacks, document, request.body, self._limits.messages
            )
        except UnreadableInput as error:
            return await self._refuse(request, error)
        flaws = [each.event for each in callbacks if isinstance(each.event, UnreadableInput)]
        if len(flaws) == len(callbacks):
            return await self._refuse(request, flaws[0])
        if flaws:  # the others are real callbacks, so this is no submission
            await self._handler.keep_unreadable(
                misdirected.without_passwords(request), request.content_type, str(flaws[0])
            )
        events = [each.event for each in callbacks if isinstance(each.event, Event)]
        taken = iter(await self._handler.take(events, interface))
        statuses = [(each.id, isinstance(each.event, Event) and next(taken)) for each in callbacks]
        status = 200 if any(good for _, good in statuses) else 503
        return Response(status, xml.write_acknowledgement(statuses), xml.CONTENT_TYPE)

    async def _form(self, request: Request) -> Response:
        try:
            given = await request.form()
            misdirected.check_form(request, given.fields)
            original = b"" if "PW" in given.fields else misdirected.without_passwords(request)
            event = form.read_callback(given, original)
        except UnreadableInput as error:
            return await self._refuse(request, error)
        (taken,) = await self._handler.take([event], "form")
        return Response() if taken else plain(503, "Not handled; send it again.")

    async def _refuse(self, request: Request, error: UnreadableInput) -> Response:
        await self._keep(request, error)
        return plain(status_for(error), f"Not read: {error}")

    async def _keep(self, request: Request, error: Exception) -> None:
        await misdirected.check_unreadable(request)
        if (original := misdirected.without_passwords(request)).strip():
            await self._handler.keep_unreadable(original, request.content_type, str(error))
