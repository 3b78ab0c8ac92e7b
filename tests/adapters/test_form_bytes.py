"""The form interface, byte for byte, as each of its two ends."""

from urllib.parse import quote_plus

import pytest

from pswsoap import (
    Address,
    CallerGroupGraphic,
    DeliveryReport,
    IncomingSms,
    OperatorLogo,
    OtaBookmark,
    OtaSettings,
    Picture,
    Position,
    RawBinary,
    Ringtone,
    Sms,
    VCalendar,
    VCard,
    WapPush,
    WapServiceLoad,
)
from tests.adapters.rig import SETTINGS, TO, options_but, post, pushed, results_of, sample, sent

FORM = "application/x-www-form-urlencoded"
START = "USER=acme&PW=p%26ss%F8rd&RCV=4790000001&"
LINK = "https://example.com/?a=1&amp;b=2"


def document(doctype, root):
    return quote_plus(f'<?xml version="1.0"?><!DOCTYPE {doctype}>{root}')


SUBMISSIONS = {
    "every option": (
        sample(
            Sms,
            *options_but("ttl", "cpa_tag", "age_limit", "short_code", "network"),
            text="Blåbær & 1+1",
        ),
        "SND=Acme&RCPREQ=Y&DELIVERYTIME=202407010805&CLASS=0&REPLACE=3&TARIFF=1500"
        "&SERVICECODE=06005&SD=ordre+7&AP=ACME%2C1&CT=1&TXT=Bl%E5b%E6r+%26+1%2B1",
    ),
    "text": (sample(Sms), "CT=1&TXT=Hei"),
    "ringtone": (sample(Ringtone), "CT=2&TXT=Pip%3Ad%3D4%3A8a%23"),
    "logo": (sample(OperatorLogo), "CT=3&HEX=00FE%3B24201"),
    "graphic": (sample(CallerGroupGraphic), "CT=4&HEX=00FE"),
    "picture": (sample(Picture), "CT=5&TXT=Hei&HEX=00FE"),
    "vcard": (sample(VCard), "CT=6&TXT=BEGIN%3AVCARD%0D%0AN%3AAcme%0D%0AEND%3AVCARD%0D%0A"),
    "vcalendar": (sample(VCalendar), "CT=7&TXT=BEGIN%3AVCALENDAR%0D%0AEND%3AVCALENDAR%0D%0A"),
    "binary": (sample(RawBinary), "CT=8&HEX=027000AB"),
    "unicode": (sample(Sms, text="å€😀"), "CT=9&HEX=00E520ACD83DDE00"),
    "indication": (
        sample(WapPush),
        "CT=10&TXT="
        + document(
            'si PUBLIC "-//WAPFORUM//DTD SI 1.0//EN" "http://www.wapforum.org/DTD/si.dtd"',
            f'<si><indication action="signal-medium" href="{LINK}">Bl&#229;</indication></si>',
        ),
    ),
    "load": (
        sample(WapServiceLoad),
        "CT=10&TXT="
        + document(
            'sl PUBLIC "-//WAPFORUM//DTD SL 1.0//EN" "http://www.wapforum.org/DTD/sl.dtd"',
            f'<sl action="execute-low" href="{LINK}"/>',
        ),
    ),
    "bookmark": (
        sample(OtaBookmark),
        "CT=11&TXT="
        + document(
            'CHARACTERISTIC-LIST PUBLIC "" "characteristic_list.dtd"',
            '<CHARACTERISTIC-LIST><CHARACTERISTIC TYPE="BOOKMARK"><PARM NAME="NAME" VALUE="Acme"/>'
            f'<PARM NAME="URL" VALUE="{LINK}"/></CHARACTERISTIC></CHARACTERISTIC-LIST>',
        ),
    ),
    "settings": (sample(OtaSettings), "CT=12&TXT=" + quote_plus(SETTINGS)),
}


@pytest.mark.parametrize("name", SUBMISSIONS)
def test_a_submission_is_these_bytes_and_gets_this_reply(gateway, name):
    message, fields = SUBMISSIONS[name]
    request = sent("form", message)
    assert request.body.decode() == START + fields
    assert request.headers["content-type"] == f"{FORM}; charset=ISO-8859-1"
    reply = post(gateway.url("form"), request.body, FORM)
    (accepted,) = gateway.accepted
    assert (accepted.message, reply) == (
        message,
        (200, f"0\r\nOK\r\n{accepted.reference}".encode()),
    )


def test_a_form_that_latin_1_cannot_hold_says_that_it_is_utf_8():
    request = sent("form", sample(Sms, text="å", session_data="Ж"))
    assert request.body == (
        b"USER=acme&PW=p%26ss%C3%B8rd&RCV=4790000001&SD=%D0%96&CT=1&TXT=%C3%A5&enc=utf-8"
    )


@pytest.mark.parametrize(
    ("script", "text", "reply"),
    [
        ("send.asp", "Hei", b"0\r\nOK"),
        ("send.asp", "", b"1\r\nFAIL\r\ntext: is empty"),
        ("sendhttp.asp", "Hei", b"<!DOCTYPE html><html><body><pre>0\r\nOK</pre></body></html>"),
    ],
)
def test_the_other_scripts_answer_a_get_with_no_reference(gateway, script, text, reply):
    url = gateway.url("form").replace("sendRef.asp", script)
    assert post(f"{url}?{START}TXT={text}", None) == (200, reply)


@pytest.mark.parametrize(
    ("reply", "result"),
    [
        (b"0\nOK", ("accepted", None, "OK")),
        (b"0\rOK\r0A1B", ("accepted", "0A1B", "OK")),
        (b"0\r\nOK\r\n0A1B\r\n", ("accepted", "0A1B", "OK")),
        (b"<html><title>SMS</title><p>0<br>OK<p>Sent by us</html>", ("accepted", None, "OK")),
        (b"1\rFAIL", ("rejected", None, "FAIL")),
        (b"2\nNo <sender> given", ("rejected", None, "No <sender> given")),
        (b"<pre>1\nFAIL\nA &amp; B</pre>", ("rejected", None, "FAIL: A & B")),
    ],
)
def test_a_reply_is_a_code_a_word_and_perhaps_a_reference(reply, result):
    assert results_of("form", reply, sample(Sms)) == [result]


@pytest.mark.parametrize(
    "reply", [b"", b"0", b"OK", b"1\nOK", b"0\nFAIL", b"<h1>502</h1><p>Bad Gateway</p>"]
)
def test_a_reply_that_says_neither_yes_nor_no_leaves_the_outcome_unknown(reply):
    assert results_of("form", reply, sample(Sms))[0][:2] == ("unknown", None)


CALLBACKS = {
    "sms": (
        IncomingSms(
            sender=TO,
            receiver="02030",
            text="Blåbær til salgs",
            network="N1",
            address=Address.parse("A;;C"),
        ),
        "ID=1&TXT=Bl%E5b%E6r+til+salgs&SND=4790000001&RCV=02030&NET=N1&ADDRESS=A%3B%3BC",
    ),
    "empty sms": (IncomingSms(sender=TO, receiver="26112"), "ID=1&TXT=&SND=4790000001&RCV=26112"),
    "forwarded sms": (
        IncomingSms(
            sender=TO,
            receiver="26112",
            text="😀",
            position=Position(latitude="59,9"),
            metadata={"REFERENCE": "0A1B"},
        ),
        "ID=1&TXT=%26%23128512%3B&SND=4790000001&RCV=26112&LATITUDE=59%2C9&METADATA.REFERENCE=0A1B"
        "&UTF8=ID%3D1%26TXT%3D%25F0%259F%2598%2580%26SND%3D4790000001%26RCV%3D26112"
        "%26LATITUDE%3D59%252C9%26METADATA.REFERENCE%3D0A1B%26enc%3Dutf-8",
    ),
    "report": (
        DeliveryReport(
            receiver=TO, reference="0A1B", state="DELIVRD", delivery_time="2027.01.05 09:30:15"
        ),
        "ID=1&REF=0A1B&RCV=4790000001&STATE=DELIVRD&DELIVERYTIME=2027.01.05+09%3A30%3A15",
    ),
}


@pytest.mark.parametrize("name", CALLBACKS)
def test_a_callback_is_these_bytes_by_post_or_get_and_gets_an_empty_200(inbox, name):
    event, fields = CALLBACKS[name]
    request, failure = pushed("form", event)
    assert (request.body.decode(), failure) == (fields, None)
    assert pushed("form-get", event)[0].line == f"GET /?{fields} HTTP/1.1"
    assert post(inbox.url, fields.encode(), FORM) == (200, b"")
    assert post(f"{inbox.url}/?{fields}", None, FORM) == (200, b"")
    assert inbox == [event, event]
