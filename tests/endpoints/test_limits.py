"""Each limit, at its edge and far past it, against a process under a memory cap."""

import base64
import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pswsoap import Limits
from pswsoap.limits import MIB
from tests.adapters.reader import samples as s
from tests.support import raw

HERE = Path(__file__).parent
XML, FORM, SOAP = "/callbacks/xml", "/callbacks/form", "/SOAP/Receive.asmx"


@pytest.fixture(scope="module")
def capped():
    # glibc would otherwise reserve 64 MiB of addresses for each thread, used or not.
    environment = {**os.environ, "MALLOC_ARENA_MAX": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, HERE / "capped.py"], env=environment, **pipes
    ) as process:
        process.url, process.tcp_url = process.stdout.readline().split()
        yield process


def inside(more):
    return raw.request(XML, s.msglst(s.msg(more=more)))


def padded(size):
    return s.msglst(s.msg(more="<a>" + "x" * (size - len(s.msglst()) - 7) + "</a>"))


def parts(count):
    keys = [f"{n}@x" for n in range(count - 1)]
    document = s.soap_sms("".join(f"<a>cid:{key}</a>" for key in keys))
    return raw.request(
        SOAP, s.mtom(document, *((key, b"") for key in keys)), {"Content-Type": s.MTOM}
    )


def repeated(mebibytes, shape):
    target = f"<b id='b'>{shape.format('x' * (MIB - 1000))}</b>"
    return inside(target + "<a href='#b'/>" * mebibytes)


def zipped(size):
    if size > 100 * MIB:
        body = gzip.compress(b" " * (size // 50), 1) * 50
    else:
        body = gzip.compress(padded(size), 1)
    return raw.request(XML, body, {"Content-Encoding": "gzip"})


_MARKS = s.msglst().count(b"<") + s.msglst().count(b"=")
# How to write a request of a size; the most that passes; far too much; words of the refusal.
EDGES = {
    "body": (lambda n: raw.request(XML, padded(n)), 16 * MIB, 64 * MIB, "larger than 16777216"),
    "unpacked": (zipped, 16 * MIB, 500 * MIB, "unpacks to more than 16777216 bytes"),
    "messages": (
        lambda n: raw.request(XML, s.msglst(s.msg() * n)),
        *(1000, 15_000, "send at most 1000 at a time"),
    ),
    "depth": (
        lambda n: inside("<a>" * (n - 2) + "</a>" * (n - 2)),
        *(32, 90_000, "deeper than 32 elements"),
    ),
    "tags": (
        lambda n: inside("<a/>" * (n - _MARKS)),
        *(200_000, 4_000_000, "more than 200000 tags and attributes"),
    ),
    "namespace": (
        lambda n: inside(f"<a xmlns='urn:{'x' * (n - 4)}'>{'<b/>' * 10_000}</a>"),
        *(500, 8 * MIB, "a namespace is longer than 500"),
    ),
    "mending": (lambda n: inside(f"<a>{'& ' * n}</a>"), 200_000, 7 * MIB, "200000 flaws to repair"),
    "halves of emoji": (
        lambda n: inside("<a>" + "\xed\xa0\xbd" * n + "</a>"),
        *(200_000, 5 * MIB, "200000 flaws to repair"),
    ),
    "repeated text": (lambda n: repeated(n, "{}"), 32, 5000, "repeat more than 33554432"),
    "repeated attributes": (lambda n: repeated(n, "<c d='{}'/>"), 32, 5000, "repeat more than"),
    "parts": (parts, 1100, 100_000, "more than 1100 MIME parts"),
    "form": (
        lambda n: raw.request(FORM, b"TXT=".ljust(n, b"%")),
        *(256 * 1024, 16 * MIB, "at most 262144 bytes"),
    ),
    "fields": (
        lambda n: raw.request(FORM, b"a=&" * (n - 1) + b"TXT=hei"),
        *(200, 80_000, "at most 200 fields"),
    ),
}


@pytest.mark.parametrize("name", EDGES)
def test_a_request_passes_at_a_limit_and_is_refused_past_it(capped, name):
    write, most, huge, words = EDGES[name]
    for size in (huge, most + 1):
        reply = raw.exchange(capped.url, write(size))
        status = 500 if ":Fault>" in reply.text else 413
        assert (reply.status, words in reply.text) == (status, True), reply.text[:300]
    assert raw.exchange(capped.url, write(most)).status == 200


def test_tcp_has_the_same_body_limit(capped):
    assert b"larger than 16777216 bytes" in raw.tcp(capped.tcp_url, padded(16 * MIB + 1))
    assert b"<STATUS>OK" in raw.tcp(capped.tcp_url, padded(16 * MIB))


def test_as_many_attributes_as_may_come_are_read_in_one_pass(capped):
    attributes = " ".join(f"a{n}=''" for n in range(190_000))
    data = inside(f"<METADATA><DATA {attributes} KEY='a' VALUE='b'/></METADATA>")
    assert raw.exchange(capped.url, data).status == 200


def test_a_huge_reference_is_not_unquoted(capped):
    body = s.soap_mms(s.INCLUDE.replace("%40", "%40" * 5_000_000))
    assert "is not in the request" in raw.post(capped.url + SOAP, body).text


def test_entities_that_multiply_are_refused_unexpanded(capped):
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n + 1};" * 10}">' for n in range(9))
    body = f'<!DOCTYPE MSGLST [{entities}<!ENTITY e9 "ha">]><MSGLST>{s.msg("&e0;")}</MSGLST>'
    reply = raw.post(capped.url + XML, body.encode())
    assert (reply.status, "'e0' is not expanded" in reply.text) == (400, True)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (lambda: dict.fromkeys(map(str, range(100)), b""), "100 parts"),
        (lambda: dict.fromkeys(map(str, range(101)), b""), "more than 100 entries"),
        (lambda: dict.fromkeys(map(str, range(5000)), b""), "more than 100 entries"),
        (lambda: {"a": bytes(16 * MIB)}, "1 parts"),
        (lambda: {"a": bytes(16 * MIB), "b": b"1"}, "unpacks to more than"),
        (lambda: {"a" * 255: b""}, "1 parts"),
        (lambda: {"a" * 256: b""}, "over 255 characters"),
    ],
)
def test_an_archive_is_taken_as_it_is_and_opens_only_within_the_limits(capped, files, words):
    body = s.soap_mms(base64.b64encode(s.archive(files())).decode())
    assert "<Code>200</Code>" in raw.post(capped.url + SOAP, body).text
    assert words in capped.stdout.readline()


@pytest.mark.parametrize(
    "values", [{"messages": 0}, {"read_seconds": float("inf")}, {"buffered_bytes": MIB}]
)
def test_a_limit_that_makes_no_sense_is_named(values):
    with pytest.raises(ValueError, match=f"{next(iter(values))} must be"):
        Limits(**values)
