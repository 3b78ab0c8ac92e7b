"""The two sides of a running service: a partner's server, and plain calls to the service's own."""

import json
import re
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

import requests
from lxml import etree

from pswsoap import testing

ANNA, BO = "4790000001", "4790000002"
PASSWORD = "partner-hemmelig"
PATIENCE = 60

_SOAP_REPLY = (
    '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>'
    '<{0}Response xmlns="http://pswin.com/SOAP/Receive"><{0}Result><Code>200</Code>'
    "<Description/><Reference/></{0}Result></{0}Response></Body></Envelope>"
)


def wait_until(condition):
    """Ask less often as the wait grows, since asking takes the processor from what is awaited."""
    started = time.monotonic()

    def holds():
        return condition() or time.sleep(min(0.1, (time.monotonic() - started) / 5))

    return testing.wait_until(holds, PATIENCE)


def closed_now():
    """A value for `hours` that leaves out the present."""
    now = datetime.now(ZoneInfo("Europe/Oslo"))
    return "-".join(f"{now + timedelta(hours=hours):%H:%M}" for hours in (3, 6))


def to_each(texts, first=0):
    """For `submit`: each text to a person of its own, so that none waits for another."""
    return [{"TEXT": str(text), "RCV": f"479{n:07}"} for n, text in enumerate(texts, 1000 + first)]


@dataclass
class Push:
    headers: Message
    body: bytes
    status: int

    @property
    def id(self):
        return self.headers["Pswsoap-Event-Id"]

    @property
    def fields(self):
        """The values by their names on the wire, read with none of our own code."""
        if self.body.startswith(b"{"):
            return json.loads(self.body)["data"]
        if self.body.startswith(b"<"):
            return {etree.QName(e).localname: e.text for e in etree.fromstring(self.body).iter("*")}
        return dict(
            parse_qsl(self.body.decode(), encoding=self.headers.get_content_charset("latin-1"))
        )


class Partner:
    """Answers any push with `status`, once `answering` is set. `pushes` has every try."""

    def __init__(self):
        self.pushes, self.status = [], 200
        self.answering = threading.Event()
        self.answering.set()
        self._bind(0)
        self._serve()
        self.url = f"http://127.0.0.1:{self._server.server_port}/"

    def _bind(self, port):
        self._server = ThreadingHTTPServer(("127.0.0.1", port), _Handler, bind_and_activate=False)
        self._server.partner = self
        self._server.handle_error = lambda *_: None  # a killed caller resets its connection
        self._server.server_bind()

    def _serve(self):
        self._server.server_activate()
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    @contextmanager
    def stopped(self):
        """Refuse connections, but keep the port."""
        self.close()
        self._bind(self._server.server_port)
        try:
            yield
        finally:
            self._serve()

    def deliver(self, protocol="form", **more):
        return {"protocol": protocol, "url": self.url, "timeout": PATIENCE, **more}

    def taken(self, count=0):
        """Wait until it has acknowledged this many events, and return their fields, once each."""

        def by_id():
            return {push.id: push for push in list(self.pushes) if push.status == 200}

        wait_until(lambda: len(by_id()) >= count)
        return [push.fields for push in by_id().values()]

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        partner, length = self.server.partner, int(self.headers["Content-Length"])
        push = Push(self.headers, self.rfile.read(length), partner.status)
        if len(push.body) < length:
            return
        partner.pushes.append(push)
        partner.answering.wait()
        reply = "<MSGLST><MSG><ID>1</ID><STATUS>OK</STATUS></MSG></MSGLST>"
        if operation := re.search(r"Receive\w+(?=\"?$)", self.headers.get("SOAPAction", "")):
            reply = _SOAP_REPLY.format(operation[0])
        self.send_response(push.status)
        self.send_header("Content-Type", "text/xml; charset=utf-8")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply.encode())

    def log_message(self, *arguments):
        pass


class Caller:
    """Calls the service at `url`, as a partner or as the gateway."""

    def __init__(self, url=None):
        self.url = url

    def get(self, path, **options):
        return requests.get(self.url + path, timeout=PATIENCE, **options)

    def post(self, path, data, **options):
        return requests.post(self.url + path, data, timeout=PATIENCE, **options)

    def session(self, *messages, user="erp", password=PASSWORD, key=None):
        """Submit by XML. A message is its text, or its elements by name."""
        items = ""
        for number, given in enumerate(messages, 1):
            fields = {"ID": number, "TEXT": "Hei", "RCV": ANNA, "RCPREQ": "Y"}
            fields |= {"TEXT": given} if isinstance(given, str) else given
            elements = (f"<{name}>{escape(str(v))}</{name}>" for name, v in fields.items() if v)
            items += f"<MSG>{''.join(elements)}</MSG>"
        body = f"<SESSION><CLIENT>{user}</CLIENT><PW>{password}</PW><MSGLST>{items}</MSGLST>"
        headers = {"Content-Type": "text/xml; charset=utf-8", "Idempotency-Key": key}
        return self.post("/sms", f"{body}</SESSION>".encode(), headers=headers)

    def submit(self, *messages, **logon):
        """For each message, its reference, or "FAIL: " and the reason."""
        reply = self.session(*messages, **logon)
        reply.raise_for_status()
        return [
            m.findtext("REF") if m.findtext("STATUS") == "OK" else f"FAIL: {m.findtext('INFO')}"
            for m in etree.fromstring(reply.content).iter("MSG")
        ]

    def send(self, text="Hei", user="erp", **fields):
        (answer,) = self.submit({"TEXT": text, **fields}, user=user)
        return answer

    def text(self, text, sender=ANNA, to="26112", **options):
        """Call back with a person's message, and return the HTTP status."""
        form = {"SND": sender, "RCV": to, "TXT": text}
        return self.post("/callbacks/form", form, **options).status_code
