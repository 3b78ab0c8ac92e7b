import base64
from datetime import UTC, datetime

import pytest

from pswsoap import IncomingSms
from pswsoap.model.events import OutgoingEvent
from pswsoap.push import BlockingPusher
from pswsoap.settings import Destination
from tests.support import stubs
from tests.support.stubs import http

KEY = b"0123456789abcdef0123456789abcdef"
SMS = IncomingSms(sender="4790000001", receiver="26112", text="Blåbær & <sukker>")


def acknowledgement(status):
    return f"<MSGLST><MSG><ID>1</ID><STATUS>{status}</STATUS></MSG></MSGLST>".encode()


TAKEN = {
    "soap": http(stubs.soap_reply((200, "OK", ""))),
    "xml": http(acknowledgement("OK")),
    "tcp": acknowledgement("OK"),
    "form": http(),
    "form-get": http(),
    "webhook": http(status=204),
}


@pytest.fixture
def push(closed_later):
    def push(server, event=SMS, in_reply_to=None, client_reference=None, **settings):
        if server.transport == "webhook":
            settings.setdefault("secret", "whsec_" + base64.b64encode(KEY).decode())
        destination = Destination(protocol=server.transport, url=server.url, **settings)
        outgoing = OutgoingEvent(event, "event-1", datetime.now(UTC), in_reply_to, client_reference)
        return closed_later(BlockingPusher(destination)).push(outgoing)

    return push


@pytest.fixture
def pushed(stub, push):
    """The request that a server which acknowledges gets."""

    def pushed(protocol, *arguments, **settings):
        server = stub(protocol, TAKEN[protocol])
        assert push(server, *arguments, **settings) is None
        (request,) = server.requests
        return request

    return pushed
