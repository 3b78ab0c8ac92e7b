"""The partner and the gateway of the whole loop: submit, send, report, and forward the report.

Both run on one event loop and work on bytes, so that they take little from what is measured.
A dialect says how the relay between them is spoken to.
"""

import asyncio
import base64
import json
import os
import re
import time
from collections import Counter
from dataclasses import dataclass

import uvloop

from tests.benchmarks import load, rig, stub

CONNECTIONS = 32
REPORT_SECONDS = 0.2  # from when the gateway takes a message until it reports it
PATIENCE = 300
PARTNER_PATH = "/partner"


@dataclass(frozen=True)
class Work:
    count: int
    batch: int = 1
    delay: float = 0
    """How long the partner and the gateway take to answer."""


class Soap:
    """pswsoap's dialect."""

    _SUBMIT = (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>'
        '<{0} xmlns="http://pswin.com/SOAP/Submit/SMS"><username>erp</username>'
        "<password>secret</password><m>{1}</m></{0}></s:Body></s:Envelope>"
    )
    _RECORD = (
        "<ReceiverNumber>{}</ReceiverNumber><SenderNumber>Acme</SenderNumber><Text>{}</Text>"
        "<Tariff>0</Tariff><TimeToLive>0</TimeToLive><RequestReceipt>true</RequestReceipt>"
    )
    acknowledgement = load.ENVELOPE.format(
        "ReceiveDeliveryReportResponse",
        "<ReceiveDeliveryReportResult><Code>200</Code></ReceiveDeliveryReportResult>",
    ).encode()

    def __init__(self, port):
        self.submit_port = self.report_port = port

    def submission(self, numbers):
        records = [self._RECORD.format(to, rig.TEXT.format(int(to[-6:]))) for to in numbers]
        operation, content = "SendSingleMessage", records[0]
        if len(records) > 1:
            operation = "SendMessages"
            content = "".join(f"<SMSMessage>{record}</SMSMessage>" for record in records)
        action = f"http://pswin.com/SOAP/Submit/SMS/{operation}"
        return load.post("/SOAP/SMS.asmx", action, self._SUBMIT.format(operation, content))

    def report(self, number, reference):
        return load.report(number, reference)

    def taken(self, answer):
        """How many messages or reports the relay says that it took."""
        return answer.count(b"Code>200<")

    def receivers(self, head, body):
        """Of the messages, or of the report, in a request from the relay."""
        return stub.RECEIVER.findall(body)

    def acceptance(self, body, references):
        return stub.reply(body, references)


class Json:
    """The same submissions by JSON."""

    def submission(self, numbers):
        options = {"sender": "Acme", "report": True}
        array = [
            {"receiver": to, "text": rig.TEXT.format(int(to[-6:])), **options} for to in numbers
        ]
        body = json.dumps(array if len(array) > 1 else array[0]).encode()
        return (
            b"POST /messages HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Basic %s\r\n"
            b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
        ) % (base64.b64encode(b"erp:secret"), len(body), body)


class _Line(stub.Http):
    """A connection to the relay."""

    awaited = None

    def call(self, request):
        self.awaited = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self.awaited

    def message(self, head, body):
        self.awaited.set_result(body)

    def connection_lost(self, error):
        if self.awaited and not self.awaited.done():
            self.awaited.set_exception(ConnectionError("the relay hung up"))


class _Called(stub.Http):
    """A connection from the relay."""

    def __init__(self, peers):
        self._peers = peers

    def message(self, head, body):
        if delay := self._peers.work.delay:
            asyncio.get_running_loop().call_later(delay, self._serve, head, body)
        else:
            self._serve(head, body)

    def _serve(self, head, body):
        if not self.transport.is_closing():
            self.answer(self._peers.serve(head, body), b"text/xml; charset=utf-8")


class Peers:
    _TO_PARTNER = re.compile(rb"\w+ " + PARTNER_PATH.encode())

    def __init__(self, dialect, work):
        self.work = work
        self.sent, self.told = Counter(), set()
        self._dialect = dialect
        self._reports = asyncio.Queue()
        self._finished = asyncio.Event()

    async def run(self, port, submissions):
        """Return the seconds from the first submission until the partner has the last report."""
        server = await asyncio.get_running_loop().create_server(
            lambda: _Called(self), "127.0.0.1", port, backlog=4096
        )
        started = time.perf_counter()
        try:
            async with asyncio.timeout(PATIENCE), asyncio.TaskGroup() as group:
                reporters = [group.create_task(self._report()) for _ in range(CONNECTIONS)]
                for _ in range(CONNECTIONS if self.work.batch == 1 else 2):
                    group.create_task(self._submit(submissions))
                await self._finished.wait()
                for reporter in reporters:
                    reporter.cancel()
        except TimeoutError:
            raise TimeoutError(f"{len(self.sent)} sent, and {len(self.told)} reported") from None
        finally:
            server.close()
        return time.perf_counter() - started

    def serve(self, head, body):
        numbers = [number.decode() for number in self._dialect.receivers(head, body)]
        if self._TO_PARTNER.match(head):
            self.told.update(numbers)
            if len(self.told) >= self.work.count:
                self._finished.set()
            return self._dialect.acknowledgement
        self.sent.update(numbers)
        references = [os.urandom(16).hex() for _ in numbers]
        due = time.monotonic() + REPORT_SECONDS
        for number, reference in zip(numbers, references, strict=True):
            self._reports.put_nowait((due, self._dialect.report(number, reference)))
        return self._dialect.acceptance(body, references)

    async def _submit(self, submissions):
        line = await _connect(self._dialect.submit_port)
        try:
            for count, request in submissions:
                await self._give(line, request, count)
        finally:
            line.transport.close()

    async def _report(self):
        line = await _connect(self._dialect.report_port)
        try:
            while True:
                due, request = await self._reports.get()
                if (early := due - time.monotonic()) > 0:
                    await asyncio.sleep(early)
                await self._give(line, request, 1)
        finally:
            line.transport.close()

    async def _give(self, line, request, count):
        answer = await line.call(request)
        assert self._dialect.taken(answer) == count, answer[:500]


async def _connect(port):
    return (await asyncio.get_running_loop().create_connection(_Line, "127.0.0.1", port))[1]


def rate(dialect, port, work):
    """Messages a second through a relay whose gateway and partner are at `port`."""
    numbers = rig.people(work.count)
    batches = [numbers[start : start + work.batch] for start in range(0, work.count, work.batch)]
    submissions = [(len(batch), dialect.submission(batch)) for batch in batches]
    peers = Peers(dialect, work)
    seconds = uvloop.run(peers.run(port, iter(submissions)))
    assert peers.sent == Counter(numbers), "the gateway did not get each message once"
    assert peers.told == set(numbers), "the partner did not get each report"
    return work.count / seconds
