"""The XML interface, byte for byte, as each of its two ends."""

import socket
from urllib.parse import urlsplit

import pytest

from pswsoap import (
    Address,
    CallerGroupGraphic,
    Client,
    DeliveryReport,
    IncomingMms,
    IncomingSms,
    Mms,
    Position,
    RawBinary,
    Ringtone,
    Sms,
    VCalendar,
    VCard,
)
from pswsoap.adapters import xml
from tests.adapters.rig import (
    ARCHIVE_BASE64,
    OPTIONS,
    TO,
    called,
    post,
    pushed,
    results_of,
    sample,
    sent,
)

HEAD = b'<?xml version="1.0" encoding="ISO-8859-1"?>\n'
LOGON = b"<CLIENT>acme</CLIENT><PW>p&amp;ss\xf8rd</PW>"
RCV = b"<RCV>4790000001</RCV>"
ACKNOWLEDGED = HEAD + b"<MSGLST><MSG><ID>1</ID><STATUS>OK</STATUS></MSG></MSGLST>"
ZIP = ARCHIVE_BASE64.encode()
both_ways = pytest.mark.parametrize("transport", ["xml", "tcp"])


def session(message, shared=b""):
    listing = b"<MSGLST><MSG><ID>1</ID>%b</MSG></MSGLST>" % message
    return HEAD + b"<SESSION>" + LOGON + shared + listing + b"</SESSION>"


def exchange(url, body):
    """Send as the gateway and its clients do: Latin-1, with no charset named."""
    if url.startswith("http"):
        status, reply = post(url, body, "application/xml")
        assert status == 200, reply
        return reply
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), 60) as sock:
        sock.sendall(body)
        return b"".join(iter(lambda: sock.recv(65536), b"")).removesuffix(b"\0")


SUBMISSIONS = {
    "every option": (
        sample(Sms, *OPTIONS, text="Blåbær <3 &\r\nco"),
        session(
            b"<NET>N1</NET><TARIFF>1500</TARIFF><TEXT>Bl\xe5b\xe6r &lt;3 &amp;&#13;\nco</TEXT>"
            b"<CLASS>0</CLASS><OP>1</OP><RCPREQ>Y</RCPREQ><SND>Acme</SND><RCV>4790000001</RCV>"
            b"<TTL>90</TTL><CPATAG>Parkering</CPATAG><AGELIMIT>18</AGELIMIT>"
            b"<SHORTCODE>02030</SHORTCODE><REPLACE>3</REPLACE>"
            b"<DELIVERYTIME>202407010805</DELIVERYTIME><SERVICECODE>06005</SERVICECODE>",
            b"<AP>ACME,1</AP><SD>ordre 7</SD>",
        ),
    ),
    "text": (sample(Sms), session(b"<TEXT>Hei</TEXT><OP>1</OP>" + RCV)),
    "unicode": (
        sample(Sms, text="å€😀"),
        session(b"<TEXT>00E520ACD83DDE00</TEXT><OP>9</OP>" + RCV),
    ),
    "ringtone": (sample(Ringtone), session(b"<TEXT>Pip:d=4:8a#</TEXT><OP>2</OP>" + RCV)),
    "graphic": (sample(CallerGroupGraphic), session(b"<TEXT>00FE</TEXT><OP>4</OP>" + RCV)),
    "vcard": (
        sample(VCard),
        session(b"<TEXT>BEGIN:VCARD&#13;\nN:Acme&#13;\nEND:VCARD&#13;\n</TEXT><OP>6</OP>" + RCV),
    ),
    "vcalendar": (
        sample(VCalendar),
        session(b"<TEXT>BEGIN:VCALENDAR&#13;\nEND:VCALENDAR&#13;\n</TEXT><OP>7</OP>" + RCV),
    ),
    "binary": (sample(RawBinary), session(b"<TEXT>027000AB</TEXT><OP>8</OP>" + RCV)),
    "mms": (
        sample(Mms),
        session(
            b"<TARIFF>0</TARIFF><TEXT>Bl\xe5b\xe6r</TEXT><OP>13</OP>%b<MMSFILE>%b</MMSFILE>"
            % (RCV, ZIP)
        ),
    ),
    "premium mms": (
        sample(Mms, "tariff", "receipt", sender="2030", subject=""),
        session(
            b"<TARIFF>1500</TARIFF><TEXT></TEXT><OP>13</OP><RCPREQ>Y</RCPREQ><SND>2030</SND>"
            b"%b<MMSFILE>%b</MMSFILE>" % (RCV, ZIP)
        ),
    ),
}


@both_ways
@pytest.mark.parametrize("name", SUBMISSIONS)
def test_a_submission_is_these_bytes_and_gets_this_reply(gateway, transport, name):
    message, body = SUBMISSIONS[name]
    assert sent(transport, message).body == body
    reply = exchange(gateway.url(transport), body)
    (accepted,) = gateway.accepted
    assert accepted.message == message
    assert reply == HEAD + (
        b"<SESSION><LOGON>OK</LOGON><REASON></REASON><MSGLST><MSG><ID>1</ID><REF>%b</REF>"
        b"<STATUS>OK</STATUS><INFO></INFO></MSG></MSGLST></SESSION>" % accepted.reference.encode()
    )


def test_a_batch_is_numbered_and_labelled_as_latin_1():
    request = sent("xml", sample(Sms), sample(Sms, text="Ha det"))
    assert request.headers["content-type"] == "text/xml; charset=ISO-8859-1"
    assert request.body == session(
        b"<TEXT>Hei</TEXT><OP>1</OP>%b</MSG><MSG><ID>2</ID><TEXT>Ha det</TEXT><OP>1</OP>%b"
        % (RCV, RCV)
    )


def test_messages_that_differ_in_session_data_never_share_a_session():
    with pytest.raises(ValueError, match="must share session_data"):
        xml.write_session("acme", "secret", [sample(Sms), sample(Sms, "session_data")])


@both_ways
def test_a_reply_is_matched_by_id_whatever_its_order(transport):
    reply = b"""<?xml version="1.0"?>
        <!DOCTYPE SESSION SYSTEM "pswincom_submit_response.dtd">
        <SESSION><LOGON>OK</LOGON><REASON /><MSGLST>
          <MSG><ID>3</ID><STATUS>OK</STATUS><INFO/></MSG>
          <MSG><ID>2</ID><REF>0</REF><STATUS>FAIL</STATUS><INFO>Ugyldig m\xe5l</INFO></MSG>
          <MSG><ID>1</ID><STATUS>OK</STATUS><INFO></INFO><REF>0A1B</REF></MSG>
        </MSGLST></SESSION>"""
    assert results_of(transport, reply, *[sample(Sms)] * 3) == [
        ("accepted", "0A1B", ""),
        ("rejected", None, "Ugyldig mål"),
        ("accepted", None, ""),
    ]


@pytest.mark.parametrize(
    ("ids", "references"),
    [
        (["", ""], ["r0", "r1"]),
        ([""], [None, None]),
        (["", "", ""], [None, None]),
        (["2", ""], [None, "r0"]),
        (["1", "1"], [None, None]),
        (["0", "7"], [None, None]),
    ],
)
def test_position_counts_only_when_no_id_comes_back_and_the_counts_agree(ids, references):
    items = (
        f"<MSG><ID>{key}</ID><STATUS>OK</STATUS><REF>r{index}</REF></MSG>"
        for index, key in enumerate(ids)
    )
    reply = f"<SESSION><LOGON>OK</LOGON><MSGLST>{''.join(items)}</MSGLST></SESSION>".encode()
    results = results_of("xml", reply, sample(Sms), sample(Sms))
    assert [result[:2] for result in results] == [
        ("accepted" if reference else "unknown", reference) for reference in references
    ]


@both_ways
def test_a_refused_logon_has_no_list_and_means_not_sent(gateway, transport):
    reply = exchange(gateway.url(transport), SUBMISSIONS["text"][1].replace(b"acme", b"other"))
    assert reply == HEAD + (
        b"<SESSION><LOGON>FAIL</LOGON><REASON>Wrong username or password.</REASON></SESSION>"
    )
    ((outcome, _, detail),) = results_of(transport, reply, sample(Sms))
    assert outcome == "not_sent"
    assert "Wrong username or password." in detail


def test_a_rejected_message_is_answered_under_its_own_id(gateway):
    reply = exchange(gateway.url("xml"), session(RCV).replace(b"<ID>1", b"<ID>a&amp;b"))
    assert reply == HEAD + (
        b"<SESSION><LOGON>OK</LOGON><REASON></REASON><MSGLST><MSG><ID>a&amp;b</ID>"
        b"<STATUS>FAIL</STATUS><INFO>text: is empty</INFO></MSG></MSGLST></SESSION>"
    )


@both_ways
def test_the_balance_is_a_query_with_no_messages(transport):
    reply = (
        b"<SESSION><LOGON>OK</LOGON><REASON/>"
        b"<QRYLST><QRY><RESULT> 1234,50 </RESULT></QRY></QRYLST></SESSION>"
    )
    request, balance = called(transport, Client.balance, reply)
    query = b"<QRYLST><QRY><NAME>qry_balance</NAME></QRY></QRYLST>"
    assert (request.body, balance) == (
        HEAD + b"<SESSION>%b%b</SESSION>" % (LOGON, query),
        "1234,50",
    )


def test_the_logon_is_tried_with_an_empty_list():
    reply = b"<SESSION><LOGON>OK</LOGON><REASON/></SESSION>"
    request, works = called("xml", Client.logon_works, reply)
    assert (request.body, works) == (HEAD + b"<SESSION>%b<MSGLST/></SESSION>" % LOGON, True)


def callback(dtd, message):
    doctype = b'<!DOCTYPE MSGLST SYSTEM "pswincom_%b_request.dtd">\n' % dtd
    return HEAD + doctype + b"<MSGLST><MSG><ID>1</ID>%b</MSG></MSGLST>" % message


CALLBACKS = {
    "sms": (
        IncomingSms(sender=TO, receiver="02030", text=" Blåbær "),
        callback(b"receive", b"<TEXT> Bl\xe5b\xe6r </TEXT><SND>4790000001</SND><RCV>02030</RCV>"),
    ),
    "sms with every part": (
        IncomingSms(
            sender=TO,
            receiver="26112",
            text="😀",
            network="N1",
            address=Address.parse("A;;C;Vei 1;0150;OSLO;03;0301"),
            position=Position("10,7", "59,9", "500", "F", "K", "0301", "S", "U", "0150", "By"),
            metadata={"TIMESTAMP": "2027-05-17 10:00:00", "REFERENCE": "0A1B"},
        ),
        callback(
            b"receive",
            b"<TEXT>&#128512;</TEXT><SND>4790000001</SND><RCV>26112</RCV><NET>N1</NET>"
            b"<ADDRESS>A;;C;Vei 1;0150;OSLO;03;0301</ADDRESS>"
            b"<POSITION><STATUS>OK</STATUS><INFO></INFO><POS><LONGITUDE>10,7</LONGITUDE>"
            b"<LATITUDE>59,9</LATITUDE><RADIUS>500</RADIUS><COUNTY>F</COUNTY><COUNCIL>K</COUNCIL>"
            b"<COUNCILNUMBER>0301</COUNCILNUMBER><PLACE>S</PLACE><SUBPLACE>U</SUBPLACE>"
            b"<ZIPCODE>0150</ZIPCODE><CITY>By</CITY></POS></POSITION>"
            b'<METADATA><DATA KEY="TIMESTAMP" VALUE="2027-05-17 10:00:00"/>'
            b'<DATA KEY="REFERENCE" VALUE="0A1B"/></METADATA>',
        ),
    ),
    "mms": (
        IncomingMms(sender=TO, receiver="26112", subject="Se", data=sample(Mms).data),
        callback(
            b"receive",
            b"<TEXT>Se</TEXT><SND>4790000001</SND><RCV>26112</RCV><MMSFILE>%b</MMSFILE>" % ZIP,
        ),
    ),
    "report": (
        DeliveryReport(
            receiver=TO, reference="0A1B", state="Retrieved", delivery_time="2027.01.05 09:30:15"
        ),
        callback(
            b"report",
            b"<REF>0A1B</REF><RCV>4790000001</RCV><STATE>Retrieved</STATE>"
            b"<DELIVERYTIME>2027.01.05 09:30:15</DELIVERYTIME>",
        ),
    ),
    "report with no time": (
        DeliveryReport(receiver=TO, reference="77", state="BARRED"),
        callback(b"report", b"<REF>77</REF><RCV>4790000001</RCV><STATE>BARRED</STATE>"),
    ),
}


@both_ways
@pytest.mark.parametrize("name", CALLBACKS)
def test_a_callback_is_these_bytes_and_is_acknowledged(inbox, transport, name):
    event, body = CALLBACKS[name]
    request, failure = pushed(transport, event, ACKNOWLEDGED)
    assert (request.body, failure) == (body, None)
    assert exchange(inbox.tcp_url if transport == "tcp" else inbox.url, body) == ACKNOWLEDGED
    assert inbox == [event]


@pytest.mark.parametrize("reply", [b"", b"<MSGLST/>", ACKNOWLEDGED.replace(b"OK", b"FAIL")])
def test_anything_but_a_status_of_ok_is_not_an_acknowledgement(reply):
    assert pushed("xml", CALLBACKS["sms"][0], reply)[1]


def test_each_message_of_a_callback_has_its_own_status(inbox):
    reply = exchange(
        inbox.url,
        b"<MSGLST><MSG><ID>7</ID><TEXT>Ja</TEXT></MSG><MSG><ID>8</ID></MSG>"
        b"<MSG><ID>9</ID><REF>77</REF><STATE>DELIVRD</STATE></MSG></MSGLST>",
    )
    assert reply == HEAD + (
        b"<MSGLST><MSG><ID>7</ID><STATUS>OK</STATUS></MSG><MSG><ID>8</ID><STATUS>FAIL</STATUS></MSG>"
        b"<MSG><ID>9</ID><STATUS>OK</STATUS></MSG></MSGLST>"
    )
    assert inbox == [IncomingSms(text="Ja"), DeliveryReport(reference="77", state="DELIVRD")]
