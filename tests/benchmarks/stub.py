"""A gateway that answers at once and only counts. Run it as a module, with a port."""

import asyncio
import json
import os
import re
import sys
import time
from collections import Counter

import uvloop

RECEIVER = re.compile(rb"ReceiverNumber>(\d+)<")
LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
ENVELOPE = (
    b'<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
    b'<%(name)bResponse xmlns="http://pswin.com/SOAP/Submit/SMS"><%(name)bResult>%(values)b'
    b"</%(name)bResult></%(name)bResponse></s:Body></s:Envelope>"
)
VALUE = b"<Code>200</Code><Description>OK</Description><Reference>%b</Reference>"


class Http(asyncio.Protocol):
    """The least of HTTP/1.1 that both ends of the benchmarks need: whole messages by length."""

    buffer = b""

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.buffer += data
        head, gap, body = self.buffer.partition(b"\r\n\r\n")
        length = LENGTH.search(head)
        if gap and len(body) >= (int(length[1]) if length else 0):
            self.buffer = b""
            self.message(head, body)

    def answer(self, body, content_type):
        head = b"HTTP/1.1 200 OK\r\nContent-Type: %b\r\nContent-Length: %d\r\n\r\n"
        self.transport.write(head % (content_type, len(body)) + body)


class Tally:
    def __init__(self):
        self.copies = Counter()
        self.times = {}
        self.count = 0
        self.references = []
        self.last_at = 0.0
        self.waiting = None

    def take(self, body):
        receivers = RECEIVER.findall(body)
        self.last_at = time.monotonic()
        self.copies.update(receivers)
        self.times.update(dict.fromkeys(receivers, self.last_at))
        self.count += len(receivers)
        references = [os.urandom(16).hex() for _ in receivers]
        self.references += zip(receivers, references, strict=True)
        return references

    def summary(self):
        return {
            "count": self.count,
            "distinct": len(self.copies),
            "last_at": self.last_at,
            "references": [(number.decode(), key) for number, key in self.references[-5_000:]],
        }


class Stub(Http):
    """`GET /N` answers once N messages have come, with what they were, and starts a new count.

    `GET /at/NUMBER` says when the message to that number came.
    """

    tally = Tally()

    def message(self, head, body):
        tally = Stub.tally
        if head.startswith(b"GET /at/"):
            at = tally.times.get(head.split()[1].removeprefix(b"/at/"))
            self.answer(json.dumps(at).encode(), b"application/json")
        elif head.startswith(b"GET"):
            tally.waiting = (self, int(head.split()[1][1:]))
        else:
            self.answer(reply(body, tally.take(body)), b"text/xml; charset=utf-8")
        if tally.waiting and tally.count >= tally.waiting[1]:
            Stub.tally = Tally()
            tally.waiting[0].answer(json.dumps(tally.summary()).encode(), b"application/json")


def reply(request, references):
    values = [VALUE % reference.encode() for reference in references]
    if b"SendSingleMessage" in request[:600]:
        return ENVELOPE % {b"name": b"SendSingleMessage", b"values": values[0]}
    items = b"".join(b"<ReturnValue>%b</ReturnValue>" % value for value in values)
    return ENVELOPE % {b"name": b"SendMessages", b"values": items}


async def _serve(port):
    server = await asyncio.get_running_loop().create_server(Stub, "127.0.0.1", port)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(_serve(int(sys.argv[1])))
