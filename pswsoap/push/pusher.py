"""Calling back with an event, as the gateway does. The service and the simulator both use it."""

import base64
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from standardwebhooks import Webhook

from pswsoap import contracts
from pswsoap.adapters import form, soap, webhook, xml
from pswsoap.adapters.reader import read_document
from pswsoap.errors import NotSent, OutcomeUnknown
from pswsoap.limits import Limits
from pswsoap.model import DeliveryReport, Event, Incoming, Outcome
from pswsoap.settings import Destination
from pswsoap.wire import Wire, reading_reply, zeep_calls
from pswsoap.wire.scrubbing import scrubbed

Headers = dict[str, str]


@dataclass(frozen=True)
class Parcel:
    event: Event
    id: str
    """The same on every try, so that the receiver can drop repeats."""
    at: datetime
    in_reply_to: str | None = None
    """The reference of the message that this one answers."""


class Pusher:
    def __init__(self, destination: Destination, limits: Limits | None = None) -> None:
        self._destination = destination
        self._wire = Wire(destination, limits or Limits())
        protocols: dict[str, Callable[[str, Parcel], None]] = {
            "soap": self._by_soap,
            "xml": self._by_xml,
            "tcp": self._by_tcp,
            "form": self._by_form,
            "form-get": self._by_form,
            "webhook": self._by_webhook,
        }
        self._push = protocols[destination.protocol]

    def push(self, parcel: Parcel) -> str | None:
        """Try the URL and then its backup. Return None once acknowledged, else what went wrong.

        Raises `UnsupportedField` if the protocol can never carry the event.
        """
        failures = []
        for url in filter(None, (self._destination.url, self._destination.backup_url)):
            try:
                self._push(url, parcel)
            except (NotSent, OutcomeUnknown) as error:
                failures.append(str(error))
            else:
                return None
        return scrubbed("; backup: ".join(failures), self._destination.secret_text)

    def close(self) -> None:
        self._wire.close()

    def _by_soap(self, url: str, parcel: Parcel) -> None:
        event, headers = _with_tie(parcel), self._headers(parcel)
        if isinstance(event, Incoming) and event.metadata:
            headers[soap.METADATA_HEADER] = soap.write_metadata(event.metadata)
        operation, parameter = soap.RECEIVE_OPERATIONS[event.kind]
        arguments = {parameter: soap.write_event(event)}
        (verdict,) = zeep_calls.call(
            self._wire, contracts.RECEIVE, url, operation, arguments, headers=headers
        )
        if verdict.outcome is not Outcome.ACCEPTED:
            raise NotSent(f"the Code was not 200: {verdict.detail}")

    def _by_xml(self, url: str, parcel: Parcel) -> None:
        kind = "DR" if isinstance(parcel.event, DeliveryReport) else "MO"
        headers = {"Content-Type": "application/xml", "PSW-Message-Type": kind}
        body = xml.write_callback(_with_tie(parcel))
        reply = self._wire.http(url, body, self._headers(parcel) | headers)
        reply.require_success()
        _require_acknowledgement(reply.body, reply.content_type)

    def _by_tcp(self, url: str, parcel: Parcel) -> None:
        body = xml.write_callback(_with_tie(parcel))
        _require_acknowledgement(self._wire.tcp(url, body, reply_root="MSGLST"), "")

    def _by_form(self, url: str, parcel: Parcel) -> None:
        body, content_type = form.write_callback(_with_tie(parcel))
        headers = self._headers(parcel)
        if self._destination.protocol == "form-get":
            reply = self._wire.http(
                f"{url}{'&' if '?' in url else '?'}{body.decode()}", None, headers
            )
        else:
            reply = self._wire.http(url, body, headers | {"Content-Type": content_type})
        reply.require_success()

    def _by_webhook(self, url: str, parcel: Parcel) -> None:
        payload = webhook.write_payload(parcel.event, parcel.id, parcel.at, parcel.in_reply_to)
        now = datetime.now(UTC)
        headers = {
            "Content-Type": "application/json",
            "webhook-id": parcel.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": Webhook(self._destination.signing_key).sign(
                parcel.id, now, payload
            ),
        }
        self._wire.http(url, payload.encode(), self._headers(parcel) | headers).require_success()

    def _headers(self, parcel: Parcel) -> Headers:
        headers = {"Pswsoap-Event-Id": parcel.id}
        if parcel.in_reply_to:
            headers["Pswsoap-In-Reply-To"] = parcel.in_reply_to
        if self._destination.username:
            logon = f"{self._destination.username}:{self._destination.secret_text}"
            headers["Authorization"] = "Basic " + base64.b64encode(logon.encode()).decode()
        return headers


def _with_tie(parcel: Parcel) -> Event:
    event = parcel.event
    if not parcel.in_reply_to or not isinstance(event, Incoming):
        return event
    return dataclasses.replace(
        event, metadata={**event.metadata, "IN_REPLY_TO": parcel.in_reply_to}
    )


def _require_acknowledgement(body: bytes, content_type: str) -> None:
    with reading_reply():
        if not xml.is_acknowledged(read_document(body, content_type)):
            raise NotSent("the acknowledgement's STATUS was not OK")
