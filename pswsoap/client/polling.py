"""Fetching messages and reports from the gateway, by REST or by SOAP.

A call that fails raises `NotSent` or `OutcomeUnknown`. Either way it is safe to make it again,
since the gateway keeps an item until it is acknowledged.
"""

import base64
import logging
import uuid
from abc import ABC, abstractmethod
from typing import Any

from pswsoap import contracts
from pswsoap.adapters.polling import Queue, UnreadableItem, rest, soap
from pswsoap.adapters.reader import Document, read_document
from pswsoap.adapters.soap import fault_in
from pswsoap.errors import LogonRefused, NotSent, SettingsError, UnreadableInput
from pswsoap.limits import Limits
from pswsoap.model import Event
from pswsoap.settings import GatewaySettings
from pswsoap.wire import Reply, Wire, reading_reply, zeep_calls
from pswsoap.wire.redaction import redacted

log = logging.getLogger(__name__)

_LOGON_CODES = (401, 403)


class Throttled(NotSent):
    """The gateway asked, by Retry-After, for a wait of `seconds`."""

    def __init__(self, words: str, seconds: float) -> None:
        super().__init__(words)
        self.seconds = seconds


class PollClient(ABC):
    """Fetches and acknowledges the items in the gateway's queues."""

    def __init__(self, url: str, gateway: GatewaySettings, limits: Limits) -> None:
        self.url = url
        self._username, self._password = gateway.username or "", gateway.secret_text
        self._wire = Wire(gateway, limits)

    @abstractmethod
    def fetch(self, queue: Queue) -> tuple[str, Event] | None:
        """Return the next item's key and its event, if there is one. Raises `UnreadableItem`."""

    @abstractmethod
    def acknowledge(self, queue: Queue, key: str) -> None:
        """Tell the gateway that the item is safe with us."""

    @abstractmethod
    def probe(self) -> bool:
        """Acknowledge an item that cannot exist, which takes nothing from the queues.

        Return whether the answer proves the logon good.
        """

    def describe(self, trouble: object) -> str:
        """Return an error's text, fit for a log: the gateway's words may echo the password."""
        return redacted(str(trouble), self._password)

    def close(self) -> None:
        self._wire.close()


class RestPollClient(PollClient):
    def fetch(self, queue: Queue) -> tuple[str, Event] | None:
        reply = self._call("POST", rest.fetch_path(queue, self._username))
        if _is_not_found(reply):
            return None
        reply.require_success()
        if reply.body.strip() in (b"", b"null"):
            return None
        return rest.read_item(queue, reply.body, reply.content_type)

    def acknowledge(self, queue: Queue, key: str) -> None:
        self._call("PUT", rest.acknowledge_path(queue, self._username, key)).require_success()

    def probe(self) -> bool:
        path = rest.acknowledge_path(Queue.MESSAGES, self._username, str(uuid.uuid4()))
        reply = self._call("PUT", path)
        if not _is_not_found(reply, 400):
            reply.require_success()
        return reply.status == 204 or bool(rest.read_error(reply.body, reply.content_type))

    def _call(self, method: str, path: str) -> Reply:
        logon = base64.b64encode(f"{self._username}:{self._password}".encode()).decode()
        headers = {"Authorization": f"Basic {logon}", "Accept": "application/json"}
        host = self.url.rstrip("/").removesuffix(rest.ROOT.rstrip("/"))
        reply = self._wire.http(host + path, b"", headers, method=method)
        _raise_refusal(reply, rest.read_error(reply.body, reply.content_type) or "")
        return reply


def _is_not_found(reply: Reply, *other_statuses: int) -> bool:
    """Whether the interface itself says that it has no such item. A wrong URL gives a web page."""
    is_its_own = rest.read_error(reply.body, reply.content_type) is not None
    return is_its_own and reply.status in (404, *other_statuses)


class SoapPollClient(PollClient):
    def __init__(self, url: str, gateway: GatewaySettings, limits: Limits) -> None:
        super().__init__(url, gateway, limits)
        self._empty_codes = {soap.FOUND, soap.NOT_FOUND}

    def fetch(self, queue: Queue) -> tuple[str, Event] | None:
        reply = self._call(soap.NAMES[queue].operation, ackRequired=True)
        try:
            document = _document(reply)
        except UnreadableInput as error:
            raise UnreadableItem(str(error), reply.body, reply.content_type, None) from None
        result = _checked(soap.read_fetched(queue, document, reply.body, reply.content_type))
        if result.code not in self._empty_codes:
            self._empty_codes.add(result.code)
            log.warning("Treating this as an empty queue: %s", self.describe(_describe(result)))
        return result.item

    def acknowledge(self, queue: Queue, key: str) -> None:
        if not _is_acknowledged(result := self._acknowledge(key)):
            raise NotSent(_describe(result))

    def probe(self) -> bool:
        result = self._acknowledge(str(uuid.uuid4()))
        return _is_acknowledged(result) or result.code == soap.NOT_FOUND

    def _acknowledge(self, key: str) -> soap.PollResult:
        reply = self._call(soap.ACKNOWLEDGE, messageId=key)
        with reading_reply():
            return _checked(soap.read_status(_document(reply)))

    def _call(self, operation: str, **arguments: Any) -> Reply:
        arguments |= {"username": self._username, "password": self._password}
        written = zeep_calls.write(contracts.POLL, self.url, operation, arguments)
        reply = self._wire.http(self.url, *written)
        _raise_refusal(reply, "")
        zeep_calls.require_success(reply)
        return reply


def _document(reply: Reply) -> Document:
    document = read_document(reply.body, reply.content_type)
    if fault := fault_in(document):
        raise fault
    return document


def _checked(result: soap.PollResult) -> soap.PollResult:
    """Raise if the code is a failure. The gateway's own are unknown, so it is read as HTTP's."""
    if result.code in _LOGON_CODES:
        raise LogonRefused(_describe(result))
    if result.code >= 500:
        raise NotSent(_describe(result))
    return result


def _is_acknowledged(result: soap.PollResult) -> bool:
    return result.code in (soap.ACKNOWLEDGED, soap.FOUND)


def _describe(result: soap.PollResult) -> str:
    return f"StatusCode {result.code} {result.words}".strip()


def _raise_refusal(reply: Reply, reason: str) -> None:
    words = f"HTTP {reply.status} {reason}".strip()
    if reply.status in _LOGON_CODES:
        raise LogonRefused(words)
    wait = reply.headers.get("retry-after", "").strip()
    if reply.status in (429, 503) and wait.isdecimal():
        raise Throttled(words, float(wait))


def poll_client(gateway: GatewaySettings, limits: Limits) -> PollClient:
    if not (gateway.poll and gateway.username and gateway.password):
        raise SettingsError("gateway.poll needs gateway.username and gateway.password")
    cls = RestPollClient if gateway.poll.protocol == "rest" else SoapPollClient
    return cls(gateway.poll.url, gateway, limits)
