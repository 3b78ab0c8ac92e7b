"""Every parser that we wrote, as a function of bytes, with valid samples to start from.

A target may return or raise one of our own errors. Hypothesis and atheris both drive these.
"""

import base64
import gzip
import io
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from wsgiref.util import setup_testing_defaults

from lxml import etree

from pswsoap import Limits, Receiver
from pswsoap.adapters import form, json_messages, soap, xml
from pswsoap.adapters.reader import Frame, charset, mime, read_document, read_form
from pswsoap.endpoints import bodies
from pswsoap.endpoints.handlers import SubmitResponse
from pswsoap.endpoints.mounting import Mount
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.errors import InvalidMessage, PswsoapError
from pswsoap.model import Address, Outcome, Position, archive, numbers, records, times
from pswsoap.model.results import SubmitResult
from pswsoap.providers.mylink.events import read_events
from pswsoap.providers.mylink.messages import Answer
from tests.adapters.reader import samples as s
from tests.providers.mylink.samples import INCOMING, REPORT


@dataclass(frozen=True)
class Target:
    function: Callable[[bytes], object]
    seeds: tuple[bytes, ...]

    def __call__(self, data):
        with suppress(PswsoapError):
            self.function(data)


TARGETS = {}
# What mutations splice in, so that they get past the first check.
TOKENS = (
    *b"< > </ /> & ; = \" ' % + # &# &#x &amp; &#x1B; &#xD83D; &#xDE00; &#1114112; &a;".split(),
    *b"<![CDATA[ ]]> <!-- --> <? ?> <!DOCTYPE <!ENTITY [ ] %u %uD83D %00 %e5 cid: -- a:".split(),
    *rb'{ } , : null true 1e999 0.5 \ud83d \u0000 \ "ttl":1, "a":[{}],'.split(),
    *b"charset= encoding= enc= utf-16 utf-7 cp037 idna hex 99999999999999999999 -1".split(),
    *b"{ } : , null true \\u0000 \\ud83d 1e999".split(),
    *(b" href='#a'", b" id='a'", b" xmlns:a=''", b"\r\n", b"\n", b"\0", b" ", b"\xff\xfe"),
    *(b"\xef\xbb\xbf", b"\xef\xb7\x90", b"\xed\xa0\xbd", b"\xc3", b"\xe5", "٣²".encode()),
)
_ZIP = s.archive({"a.txt": b"hei" * 9, "b/../å.jpg": b"\xff\xd8"})
_MMS = base64.b64encode(s.archive({"a.txt": b"hei"})).decode()
_EXTRAS = (
    "<ADDRESS>a;b;c;d;0150;Oslo;03;01</ADDRESS><POSITION><POS><LONGITUDE>10,75</LONGITUDE></POS>"
    '</POSITION><METADATA><DATA KEY="TIMESTAMP" VALUE="2024-05-17 10:00:00"/></METADATA>'
)
_OPTIONS = (
    b"&SND=Acme&TARIFF=100&SERVICECODE=05008&TTL=60&CLASS=0&REPLACE=1&RCPREQ=Y&SD=x"
    b"&DELIVERYTIME=202405171000"
)
_LOGON = b"\nUSER=a&PW=b&RCV=4790000001"


def target(*seeds):
    def register(function):
        TARGETS[function.__name__] = Target(function, seeds)
        return function

    return register


def _labelled(data):
    """The first line is the Content-Type."""
    content_type, _, body = data.partition(b"\n")
    return body, content_type.decode("latin-1")


def _text(data):
    return data.decode("utf-8", "surrogateescape")


@target(
    s.msglst(s.msg("bl&aring;bær &#x1B; & <![CDATA[<]]><!-- -->", more=_EXTRAS)),
    b"<!DOCTYPE m [<!ENTITY a 'b'><?p ?>]><m><a href='#a'/><b id='a'><c x:nil='1'/></b></m>",
    s.soap_sms(),
)
def documents(data):
    document = read_document(data)
    for element in document.root.iter():
        document.fields(element)
        document.attribute(element, "KEY")
        document.children(element)


@target(
    b"text/xml; charset=utf-8\nbl\xc3\xa5 \xed\xa0\xbd\xed\xb8\x80",
    b"\n<?xml version='1.0' encoding='Shift_JIS'?>\x82\xb1",
    b"charset=utf-7\nbl+AOU-",
    b"\n" + "<å/>".encode("utf-16"),
    b"\n" + "<å/>".encode("utf-32-be"),
    b"\n" + "<?xml encoding='IBM500'?>".encode("cp037"),
)
def charsets(data):
    charset.decode(*_labelled(data))


@target(
    s.MTOM.encode() + b"\n" + s.mtom(s.soap_mms(s.INCLUDE), ("a@x", _ZIP)),
    b"multipart/related;boundary=b\n--b\nContent-Transfer-Encoding: base64\n\nPGEvPg==\n--b--",
    b"multipart/mixed;boundary=b\n--b\nContent-Transfer-Encoding: quoted-printable\n\n<a/>\n--b--",
)
def multipart(data):
    with suppress(PswsoapError):
        mime.read_base64(_text(data), "it")
    document = read_document(*_labelled(data))
    for element in document.root.iter():
        document.fields(element)


@target(
    b"\n" + s.FORM + b"&enc=utf-8&A=%uD83D%uDE00",
    b"multipart/form-data;boundary=b\n--b\nContent-Disposition: form-data; name=TXT\n\n\xe5\n--b--",
)
def forms(data):
    read_form(*_labelled(data))


@target(s.msglst(s.msg("<![CDATA[</MSGLST>]]><!-- -->")), "<MSGLST/>".encode("utf-16"))
def framing(data):
    """Where the chunks happen to be cut must not decide whether the end is seen."""

    def is_whole(size):
        frame = Frame("MSGLST", 100_000)
        return any(frame.feed(data[at : at + size]) for at in range(0, len(data), size))

    answers = {is_whole(size) for size in (1, 7, 100_000)}
    assert len(answers) == 1 or b"\0" in data


@target(gzip.compress(b"hei" * 99, mtime=0) * 2, gzip.compress(b"hei", mtime=0)[10:-8])
def compression(data):
    assert len(bodies.unpack(data, "deflate", 1000)) <= 1000


@target(
    b"0\r\nOK\r\nA1",
    b"<html><title>x</title><pre>1\r\nFAIL\r\nNo &#229;.</pre></html>",
    b"<SESSION><LOGON>OK</LOGON><MSGLST><MSG><ID>1</ID><STATUS>OK</STATUS><REF>A1</REF></MSG>"
    b"</MSGLST><QRYLST><QRY><RESULT>5</RESULT></QRY></QRYLST></SESSION>\0",
    b"<MSGLST><MSG><ID>1</ID><STATUS>OK</STATUS></MSG></MSGLST>",
    s.envelope("AResponse", "<AResult><ReturnValue><Code>200</Code></ReturnValue></AResult>"),
    s.envelope("Fault", "<faultcode>s:Client</faultcode><faultstring>No.</faultstring>"),
)
def replies(data):
    with suppress(PswsoapError):
        form.read_reply(data)
    document = read_document(data)
    for read in (xml.read_answers, xml.is_acknowledged, soap.fault_in):
        with suppress(PswsoapError):
            read(document)
    for read in (xml.read_reply, soap.read_reply):
        with suppress(PswsoapError):
            assert len(read(document, 1)) == 1


@target(_ZIP, s.archive({"a.txt": b"hei", "a.smil": b"<smil/>"}, method=0))
def archives(data):
    with suppress(PswsoapError):
        archive.check_outgoing(data)
    for part in archive.unpack(data):
        assert not set(part.name) & set("/\\:")
        assert not part.name.startswith(".")


@target(b"+47 900 00 001", b"0047 90000001", b"900 00 001", b"+46 (0)70 000 00 01", b"Acme")
def phone_numbers(data):
    with suppress(PswsoapError):
        numbers.sender(_text(data))
    for region in (None, "NO", "SE"):
        with suppress(PswsoapError):
            number = numbers.receiver(_text(data), region)
            assert number.isascii()
            assert number.isdigit()


@target(b"2024.05.17 10:00:00", b"202405171000", b"0001-01-01T00:00+23:59", b"9999-W52-5", b"59,91")
def times_and_places(data):
    text = _text(data)
    Address.parse(text)
    assert all(map(math.isfinite, Position(text, text).coordinates or ()))
    if when := times.parse_stamp(text):
        when.timestamp()
        times.delivery_time(when)


def _call(application, data):
    """A request must get an answer that is not an internal error, and is XML if it says so."""
    body, content_type = _labelled(data)
    environ = {"REQUEST_METHOD": "POST", "CONTENT_TYPE": content_type}
    environ |= {"CONTENT_LENGTH": str(len(body)), "wsgi.input": io.BytesIO(body)}
    setup_testing_defaults(environ)
    headers = {}
    (answer,) = application(environ, lambda status, pairs: headers.update(pairs, status=status))
    assert b"Internal error" not in answer
    assert b"Not handled" not in answer
    assert not headers["status"].startswith("503")
    if "xml" in headers["content-type"]:
        etree.fromstring(answer)


def _store(event):
    """Whatever is acknowledged must be fit to store and to forward."""
    records.to_record(event)
    etree.fromstring(xml.write_callback(event))


_RECEIVER = Receiver(on_sms=_store, on_mms=_store, on_report=_store)


@target(
    b"\n" + s.soap_sms("<Text>hei</Text><Position><Lattitude>59,9</Lattitude></Position>"),
    b"application/soap+xml\n" + s.soap_report(version=s.SOAP_12),
    b"\n" + s.soap_mms(_MMS),
    b"\n" + s.msglst(s.msg(more=_EXTRAS), s.msg(more=f"<MMSFILE>{_MMS}</MMSFILE>")),
    b"\n" + s.FORM + b"&METADATA.A=b",
    b"\nREF=A1&RCV=4790000001&STATE=DELIVRD&DELIVERYTIME=2024.05.17+10:00",
)
def callbacks(data):
    _call(_RECEIVER.wsgi, data)


@target(
    REPORT,
    b"[%s]" % INCOMING,
    b'{"code": 1, "messages": [{"messageId": "a", "referenceId": "b"}]}',
)
def mylink_json(data):
    answer = Answer(data, "")
    assert (len(answer.results(["b"])), type(answer.reason)) == (1, str)
    for event in read_events(data, "", 10):
        if not isinstance(event, PswsoapError):
            _store(event)


async def _judge(submission, request):
    verdicts = []
    for draft in submission.drafts:
        try:
            draft.build(region="NO")
            verdicts.append(SubmitResult(Outcome.ACCEPTED, "A1"))
        except InvalidMessage as error:
            verdicts.append(SubmitResult(Outcome.REJECTED, detail=str(error)))
    return SubmitResponse(verdicts)


_GATEWAY = Mount(SubmitEndpoints(_judge, Limits()).by_content, Limits())


@target(
    b"\n" + s.submission("SendMessages", f"<m>{s.outgoing('hei') * 2}</m>"),
    b"\n" + s.submission("SendSingleMessage", s.outgoing("hei", "m")),
    b"\n" + s.session().encode(),
    b"\n" + s.session().replace("<RCV>", f"<MMSFILE>{_MMS}</MMSFILE><RCV>").encode(),
    _LOGON + b"&TXT=hei" + _OPTIONS,
    _LOGON + b"&CT=9&HEX=D83DDE00",
    _LOGON + b"&CT=8&HEX=0605040B8423F0AABB",
    _LOGON + b"&CT=6&TXT=BEGIN:VCARD%0D%0AEND:VCARD",
    _LOGON + b"&CT=11&TXT=<CHARACTERISTIC-LIST><CHARACTERISTIC TYPE='BOOKMARK'>"
    b"<PARM NAME='NAME' VALUE='a'/><PARM NAME='URL' VALUE='http://localhost/'/>"
    b"</CHARACTERISTIC></CHARACTERISTIC-LIST>",
)
def submissions(data):
    _call(_GATEWAY.wsgi, data)


_JSON = (
    '{"receiver": "+47 900 00 001", "text": "blå \\ud83d\\ude00", "sender": "Acme", "ttl": 5, '
    '"client_reference": "7", "send_at": "2024-05-17T10:00:00+02:00", "urgent": true, '
    '"report": null, "flash": false, "tariff": 100}'
)


@target(
    f"\n{_JSON}".encode(),
    f"application/json; charset=iso-8859-1\n[{_JSON}, {{}}, 1]".encode("latin-1"),
    b"\n" + _JSON.encode("utf-16"),
)
def json_submissions(data):
    """Whatever a draft gives, to the store or to its caller, must be text that can be written."""
    submission, _ = json_messages.read_submission(*_labelled(data), most=3)
    for draft in submission.drafts:
        sorted(draft.as_sent())
        try:
            draft.normalised()
            given = [draft.build(region="NO").summary, draft.client_reference or ""]
        except InvalidMessage as error:
            given = [str(error)]
        "".join(given).encode()
