"""The gateway's submit interfaces, as the simulator and the service both offer them."""

import html
from dataclasses import replace

from pswsoap import contracts
from pswsoap.adapters import form, xml
from pswsoap.adapters.drafts import Interface
from pswsoap.endpoints.access import CHALLENGE, Guard
from pswsoap.endpoints.credentials import LogonMissing
from pswsoap.endpoints.handlers import SubmitHandler
from pswsoap.endpoints.http import Endpoint, Refusal, Request, Response, plain, status_for
from pswsoap.endpoints.sniffing import interface_of
from pswsoap.endpoints.soap.endpoint import SoapEndpoint
from pswsoap.errors import LogonRefused, OutcomeUnknown, Unavailable, UnreadableInput
from pswsoap.limits import Limits
from pswsoap.model import Outcome
from pswsoap.model.results import SubmitResult

_FORM_PATHS = (
    "/http4sms/send.asp",
    "/http4sms/sendref.asp",
    "/http4sms/sendhttp.asp",
    "/http4sms2/send.aspx",
)
_RETRY = {"Retry-After": "5"}


class SubmitEndpoints:
    """Reads submissions by SOAP, XML and form, and gives them to a handler."""

    def __init__(self, handler: SubmitHandler, limits: Limits, public_url: str | None = None):
        self._handler = handler
        self._limits = limits
        self.soap = SoapEndpoint(
            (contracts.SMS, contracts.MMS), handler, limits.messages, public_url
        )

    @property
    def paths(self) -> dict[str, Endpoint]:
        """The endpoints, by lower-case path."""
        return {
            "/": self.by_content,
            contracts.SMS.url_path.lower(): self.soap,
            contracts.MMS.url_path.lower(): self.soap,
            "/sms": self.xml,
            "/xmlhttpwrapper/process.aspx": self.xml,
            **dict.fromkeys(_FORM_PATHS, self.form),
        }

    async def by_content(self, request: Request) -> Response:
        endpoint: Endpoint = getattr(self, await interface_of(request))
        return await endpoint(request)

    async def xml(self, request: Request) -> Response:
        interface: Interface = "xml" if request.origin else "tcp"
        request.interface = interface
        try:
            document = await request.document()
            submission, ids = await request.work(
                xml.read_session, document, self._limits.messages, interface
            )
            answer = await self._handler(submission, request)
        except LogonRefused as error:
            if isinstance(error, LogonMissing) and interface != "tcp":
                return Response(401, xml.write_refusal(str(error)), xml.CONTENT_TYPE, CHALLENGE)
            return Response(200, xml.write_refusal(str(error)), xml.CONTENT_TYPE)
        except UnreadableInput as error:
            request.refusal = error
            return Response(status_for(error), xml.write_refusal(str(error)), xml.CONTENT_TYPE)
        except Unavailable as error:
            return Response(503, xml.write_refusal(str(error)), xml.CONTENT_TYPE, _RETRY)
        except OutcomeUnknown as error:
            return plain(500, str(error))
        reply = xml.write_reply(ids, answer.results, answer.query_results)
        return Response(200, reply, xml.CONTENT_TYPE)

    async def tcp(self, guard: Guard, request: Request) -> Response:
        """Answer XML over TCP. That has no status, so a refusal is written as a refused session."""
        try:
            guard.check_address(request)
            return await self.xml(request)
        except Refusal as refusal:
            request.refusal = refusal
            return Response(body=xml.write_refusal(refusal.response.body.decode()))

    async def form(self, request: Request) -> Response:
        request.interface = "form"
        if request.method not in ("GET", "POST"):  # a link checker's HEAD must not send an SMS
            return plain(405, "Use POST or GET.", {"Allow": "GET, POST"})
        try:
            answer = await self._handler(form.read_submission(await request.form()), request)
        except LogonRefused as error:
            # FAIL alone would pass for a rejected message, which nobody sends again.
            reply = _form_reply(request, 401, SubmitResult(Outcome.NOT_SENT, detail=str(error)))
            return replace(reply, headers=CHALLENGE) if isinstance(error, LogonMissing) else reply
        except UnreadableInput as error:
            request.refusal = error
            return _form_reply(
                request, status_for(error), SubmitResult(Outcome.NOT_SENT, None, str(error))
            )
        except Unavailable as error:
            return _form_reply(request, 503, SubmitResult(Outcome.NOT_SENT, detail=str(error)))
        except OutcomeUnknown as error:
            return plain(500, str(error))
        return _form_reply(request, 200, answer.results[0])


def _form_reply(request: Request, status: int, result: SubmitResult) -> Response:
    script = request.path.lower().rstrip("/").rpartition("/")[2]
    text = form.write_reply(result, with_reference=script not in ("send.asp", "sendhttp.asp"))
    if script != "sendhttp.asp":
        return plain(status, text, _RETRY if status == 503 else None)
    page = f"<!DOCTYPE html><html><body><pre>{html.escape(text)}</pre></body></html>"
    return Response(status, page.encode(errors="replace"), "text/html; charset=utf-8")
