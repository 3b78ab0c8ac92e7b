"""Requests from many connections, each sending its next when the last is answered."""

import asyncio
import time
from urllib.parse import urlsplit

import uvloop

from tests.benchmarks.stub import Http

ENVELOPE = (
    '<?xml version="1.0" encoding="utf-8"?>'
    '<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><soap:Body>'
    '<{0} xmlns="http://pswin.com/SOAP/Receive">{1}</{0}></soap:Body></soap:Envelope>'
)


def incoming_sms(index):
    return _request(
        "ReceiveSMSMessage",
        f"<m><ReceiverNumber>26112</ReceiverNumber><SenderNumber>{4790000000 + index}"
        f"</SenderNumber><Text>Blåbær nummer {index}</Text>"
        '<Network xsi:nil="true"/><Address xsi:nil="true"/><Position xsi:nil="true"/></m>',
    )


def report(receiver, reference):
    return _request(
        "ReceiveDeliveryReport",
        f"<dr><State>DELIVRD</State><ReceiverNumber>{receiver}</ReceiverNumber>"
        f'<DeliveryTime xsi:nil="true"/><Reference>{reference}</Reference></dr>',
    )


def _request(operation, content):
    action = f"http://pswin.com/SOAP/Receive/{operation}"
    return post("/SOAP/Receive.asmx", action, ENVELOPE.format(operation, content))


def post(path, action, envelope):
    body = envelope.encode()
    return (
        f'POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nSOAPAction: "{action}"\r\n'
        f"Content-Type: text/xml; charset=utf-8\r\nContent-Length: {len(body)}\r\n\r\n"
    ).encode() + body


class Caller(Http):
    def __init__(self, requests, latencies):
        self.requests, self.latencies = requests, latencies
        self.done = asyncio.get_running_loop().create_future()

    def call(self):
        if request := next(self.requests, None):
            self.started = time.perf_counter()
            self.transport.write(request)
        else:
            self.done.set_result(None)
            self.transport.close()

    def message(self, head, body):
        if b"Code>200<" in body or b'"queued"' in body:
            self.latencies.append(time.perf_counter() - self.started)
        self.call()


def call_back(url, requests, connections=32):
    """Return calls a second, and the 99th percentile in seconds."""
    latencies = []
    seconds = uvloop.run(_run(urlsplit(url).port, iter(requests), latencies, connections))
    assert len(latencies) == len(requests), f"{len(latencies)} of {len(requests)} acknowledged"
    return len(requests) / seconds, sorted(latencies)[len(latencies) * 99 // 100]


async def _run(port, requests, latencies, connections):
    connect = asyncio.get_running_loop().create_connection
    callers = [
        (await connect(lambda: Caller(requests, latencies), "127.0.0.1", port))[1]
        for _ in range(connections)
    ]
    started = time.perf_counter()
    for caller in callers:
        caller.call()
    await asyncio.wait_for(asyncio.gather(*(caller.done for caller in callers)), 120)
    return time.perf_counter() - started
