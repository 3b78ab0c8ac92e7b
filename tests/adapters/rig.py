"""Ways to see the bytes that pswsoap writes, and to hand it bytes that it did not write."""

import base64
import http.client
from contextlib import closing
from datetime import UTC, datetime
from urllib.parse import urlsplit

from pswsoap import Client, Receiver, model
from pswsoap.model.events import OutgoingEvent
from pswsoap.push import BlockingPusher
from pswsoap.settings import Destination
from tests.support import stubs

TO = "4790000001"
URL = "https://example.com/?a=1&b=2"
# One stored file, a.txt, which holds "Hei".
ARCHIVE_BASE64 = (
    "UEsDBBQAAAAAAAAAIQB0QyytAwAAAAMAAAAFAAAAYS50eHRIZWlQSwECFAMUAAAAAAAAACEAdEMs"
    "rQMAAAADAAAABQAAAAAAAAAAAAAAgAEAAAAAYS50eHRQSwUGAAAAAAEAAQAzAAAAJgAAAAAA"
)
SETTINGS = (
    '<CHARACTERISTIC-LIST><CHARACTERISTIC TYPE="URL" VALUE="http://example.com"/>'
    "</CHARACTERISTIC-LIST>"
)

CONTENT = {
    model.Sms: {"text": "Hei"},
    model.Mms: {"data": base64.b64decode(ARCHIVE_BASE64), "subject": "Blåbær"},
    model.WapPush: {"url": URL, "description": "Blå"},
    model.WapServiceLoad: {"url": URL},
    model.VCard: {"text": "BEGIN:VCARD\nN:Acme\nEND:VCARD"},
    model.VCalendar: {"text": "BEGIN:VCALENDAR\nEND:VCALENDAR"},
    model.Ringtone: {"text": "Pip:d=4:8a#"},
    model.OperatorLogo: {"data": b"\x00\xfe", "network_code": "24201"},
    model.CallerGroupGraphic: {"data": b"\x00\xfe"},
    model.Picture: {"data": b"\x00\xfe", "text": "Hei"},
    model.RawBinary: {"data": b"\x02\x70\x00\xab"},
    model.OtaBookmark: {"name": "Acme", "url": URL},
    model.OtaSettings: {"document": SETTINGS},
}
OPTIONS = {
    "sender": "Acme",
    "receipt": True,
    "ttl": 90,
    "deliver_at": datetime(2024, 7, 1, 6, 5, tzinfo=UTC),
    "flash": True,
    "replace": 3,
    "tariff": 1500,
    "service_code": "06005",
    "cpa_tag": "Parkering",
    "age_limit": 18,
    "short_code": "02030",
    "network": "N1",
    "session_data": "ordre 7",
    "affiliate": "ACME,1",
}


def sample(cls, *options, **changes):
    """A message of this class, with only the named options set."""
    chosen = {name: OPTIONS[name] for name in options}
    return cls(TO, **{"receipt": False, **CONTENT[cls], **chosen, **changes})


def options_but(*names):
    return [name for name in OPTIONS if name not in names]


def called(transport, action, reply=None):
    """Run `action` on a client of a stub. Return the one request, and what `action` returned."""
    script = [] if reply is None else [stubs.framed(transport, reply)]
    with (
        closing(stubs.Stub(transport, *script)) as stub,
        Client("acme", "p&ssørd", routes=[stub.route]) as client,
    ):
        returned = action(client)
    (request,) = stub.requests
    return request, returned


def sent(transport, *messages):
    return called(transport, lambda client: client.send_many(messages))[0]


def results_of(transport, reply, *messages):
    results = called(transport, lambda client: client.send_many(messages), reply)[1]
    return [(result.outcome, result.reference, result.detail) for result in results]


def parcel(event):
    return OutgoingEvent(event, "1", datetime.now(UTC))


def pushed(protocol, event, reply=b""):
    """Call a stub back. Return the one request, and what went wrong, if anything."""
    with (
        closing(stubs.Stub(protocol, stubs.framed(protocol, reply))) as stub,
        closing(BlockingPusher(Destination(url=stub.url, protocol=protocol))) as pusher,
    ):
        failure = pusher.push(parcel(event))
    (request,) = stub.requests
    return request, failure


def post(url, body, content_type="text/xml; charset=utf-8"):
    """Return the status and the body. With no body, the request is a GET."""
    parts = urlsplit(url)
    target = parts.path + (f"?{parts.query}" if parts.query else "")
    with closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("POST" if body else "GET", target, body, {"Content-Type": content_type})
        response = connection.getresponse()
        return response.status, response.read()


class Inbox(list):
    """A running `Receiver`, and the events that it was given."""

    def __init__(self, stack):
        receiver = Receiver(on_sms=self.append, on_mms=self.append, on_report=self.append)
        self.url = stack.enter_context(receiver.serve())
        self.tcp_url = stack.enter_context(receiver.serve_tcp())
