"""SOAP calls through zeep clients built from the packaged WSDLs."""

import re
import threading
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import zeep
from lxml import etree

from pswsoap.adapters import soap
from pswsoap.adapters.reader import Element, read_document
from pswsoap.contracts import Contract
from pswsoap.errors import UnreadableInput
from pswsoap.model.results import SubmitResult
from pswsoap.wire.sync_wire import Reply, SendHooks, Wire, reading_reply

_ENVELOPE = re.compile(rb"<(\w[\w.-]{0,40}:)?Envelope\b")
_XSI = "http://www.w3.org/2001/XMLSchema-instance"

_building = threading.Lock()

Written = tuple[bytes, dict[str, str]]
"""A request's body and headers."""


class _UnsentTransport(zeep.Transport):
    """Hands the request back unsent.

    zeep's own transport has no timeout, follows redirects, and logs passwords.
    """

    def post_xml(
        self, address: str, envelope: Element, headers: Mapping[str, str]
    ) -> tuple[Element, dict[str, str]]:
        return envelope, dict(headers)


def _client(contract: Contract) -> zeep.Client:
    """Return the contract's one client, also when threads ask for it at once.

    To one client, another's array is a foreign type. zeep would name it in `xsi:type`, and lxml
    crashes the process over a name in the default namespace.
    """
    with _building:
        return _build(contract)


@cache
def _build(contract: Contract) -> zeep.Client:
    # zeep reads no reply: it would lose a whole batch to one mislabelled byte.
    settings = zeep.Settings(raw_response=True)
    transport = _UnsentTransport()  # type: ignore[no-untyped-call]
    client = zeep.Client(str(contract.file), transport=transport, settings=settings)
    # Declared once, on the envelope, these save 300 bytes a message.
    client.set_ns_prefix(None, contract.namespace)
    client.set_ns_prefix("xsi", _XSI)
    return client


@lru_cache(maxsize=4096)
def _service(contract: Contract, url: str) -> Any:
    return _client(contract).create_service(f"{{{contract.namespace}}}{contract.service}Soap", url)


def array(contract: Contract, type_name: str, records: list[dict[str, Any]]) -> Any:
    """Build a batch. Given a plain argument, zeep would first copy each record into an object."""
    array_type, skipped = _array_of(contract, type_name)
    value = array_type()
    value[type_name] = [skipped | record for record in records]
    return value


@cache
def _array_of(contract: Contract, type_name: str) -> tuple[Any, dict[str, Any]]:
    """Return an array's type, and a record that spares zeep its checks of absent elements."""
    client, namespace = _client(contract), f"{{{contract.namespace}}}"
    elements = client.get_type(namespace + type_name).elements
    skipped = {name: zeep.xsd.SkipValue for name, element in elements if element.is_optional}
    return client.get_type(f"{namespace}ArrayOf{type_name}"), skipped


def call(
    wire: Wire,
    contract: Contract,
    url: str,
    operation: str,
    arguments: Mapping[str, Any],
    count: int = 1,
    hooks: SendHooks | None = None,
) -> list[SubmitResult]:
    """Call an operation by SOAP 1.1, and return `count` verdicts."""
    return read(wire.http(url, *write(contract, url, operation, arguments), hooks), count)


def write(contract: Contract, url: str, operation: str, arguments: Mapping[str, Any]) -> Written:
    """Have zeep write a SOAP 1.1 request, without sending it."""
    envelope, headers = _service(contract, url)[operation](**arguments)
    return etree.tostring(envelope, xml_declaration=True, encoding="utf-8"), headers


def read(reply: Reply, count: int = 1) -> list[SubmitResult]:
    """Read `count` verdicts from a reply, or raise its fault."""
    require_success(reply)
    with reading_reply():
        document = read_document(reply.body, reply.content_type)
        if fault := soap.fault_in(document):
            raise fault
        return soap.read_reply(document, count)


def require_success(reply: Reply) -> None:
    if reply.status != 200:
        _raise_fault(reply)
        reply.require_success(_may_hold_an_envelope)


def _raise_fault(reply: Reply) -> None:
    """Raise the reply's fault. It outranks the status: SOAP 1.2 gives any client fault 400."""
    if reply.status != 500 and not reply.was_refused:
        return
    try:
        fault = soap.fault_in(read_document(reply.body, reply.content_type), reply.status)
    except UnreadableInput:
        return
    if fault:
        raise fault


def _may_hold_an_envelope(reply: Reply) -> bool:
    if reply.is_whole:
        return bool(_ENVELOPE.search(reply.body))
    return "xml" in reply.content_type.lower() and reply.status not in (413, 503)
