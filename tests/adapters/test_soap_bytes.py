"""The nine SOAP operations, byte for byte, as each of their two ends."""

import pytest

from pswsoap import (
    Address,
    CallerGroupGraphic,
    DeliveryReport,
    IncomingMms,
    IncomingSms,
    Mms,
    OtaBookmark,
    OtaSettings,
    Position,
    RawBinary,
    Ringtone,
    Sms,
    VCalendar,
    VCard,
    WapPush,
)
from tests.adapters.rig import ARCHIVE_BASE64, TO, post, pushed, results_of, sample, sent
from tests.support.stubs import envelope

SMS = "http://pswin.com/SOAP/Submit/SMS"
MMS = "http://pswin.com/SOAP/Submit/MMS"
RECEIVE = "http://pswin.com/SOAP/Receive"
SHARED = ("sender", "receipt", "ttl", "tariff", "cpa_tag", "network", "session_data", "affiliate")
PARTIES = "<ReceiverNumber>4790000001</ReceiverNumber><SenderNumber>Acme</SenderNumber>"
OPTIONS = (
    "<Tariff>1500</Tariff><TimeToLive>90</TimeToLive><CPATag>Parkering</CPATag>"
    "<RequestReceipt>true</RequestReceipt><SessionData>ordre 7</SessionData>"
    "<AffiliateProgram>ACME,1</AffiliateProgram>"
)
XSI = ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def nil(name):
    return f'<{name}{XSI} xsi:nil="true"/>'


def call(namespace, operation, content):
    """A callback as zeep spells it: every element of the operation has the prefix ns0."""
    inner = content.replace("<", "<ns0:").replace("<ns0:/", "</ns0:")
    return (
        "<?xml version='1.0' encoding='utf-8'?>\n"
        '<soap-env:Envelope xmlns:soap-env="http://schemas.xmlsoap.org/soap/envelope/">'
        f'<soap-env:Body><ns0:{operation} xmlns:ns0="{namespace}">{inner}</ns0:{operation}>'
        "</soap-env:Body></soap-env:Envelope>"
    ).encode()


def submission(namespace, operation, m):
    logon = "<username>acme</username><password>p&amp;ssørd</password>"
    return (
        "<?xml version='1.0' encoding='utf-8'?>\n"
        '<soap-env:Envelope xmlns:soap-env="http://schemas.xmlsoap.org/soap/envelope/"'
        f' xmlns="{namespace}"{XSI}><soap-env:Body><{operation}>{logon}<m>{m.replace(XSI, "")}</m>'
        f"</{operation}></soap-env:Body></soap-env:Envelope>"
    ).encode()


def response(namespace, operation, content):
    result = f"<{operation}Result>{content}</{operation}Result>"
    return envelope(f'<{operation}Response xmlns="{namespace}">{result}</{operation}Response>')


def value(code, words, reference=""):
    return (
        f"<Code>{code}</Code><Description>{words}</Description><Reference>{reference}</Reference>"
    )


TYPES = {
    "SMSMessage": (
        (SMS, "SendSingleMessage", "SendMessages"),
        sample(Sms, *SHARED, "deliver_at", "service_code", text="Blåbær <3"),
        f"{PARTIES}<Text>Blåbær &lt;3</Text><Network>N1</Network>"
        f"<TypeOfMessage>Text</TypeOfMessage>{OPTIONS}"
        "<DeliveryTime>202407010805</DeliveryTime><ServiceCode>06005</ServiceCode>",
    ),
    "WapPushMessage": (
        (SMS, "SendSingleWapPush", "SendMultipleWapPush"),
        sample(WapPush, *SHARED, "deliver_at"),
        f"{PARTIES}<Url>https://example.com/?a=1&amp;b=2</Url><Description>Blå</Description>"
        f"<Network>N1</Network>{OPTIONS}<DeliveryTime>202407010805</DeliveryTime>",
    ),
    "MMSMessage": (
        (MMS, "SendSingleMMSMessage", "SendMMSMessages"),
        sample(Mms, *SHARED),
        f"{PARTIES}<Subject>Blåbær</Subject><Network>N1</Network>{OPTIONS}"
        f"<Data>{ARCHIVE_BASE64}</Data>",
    ),
}


@pytest.mark.parametrize("name", TYPES)
def test_one_message_is_these_bytes_and_gets_this_reply(gateway, name):
    (namespace, operation, _), message, elements = TYPES[name]
    request = sent("soap", message)
    assert request.body == submission(namespace, operation, elements)
    assert request.headers["soapaction"] == f'"{namespace}/{operation}"'
    assert request.headers["content-type"] == "text/xml; charset=utf-8"
    status, reply = post(gateway.url(), request.body)
    (accepted,) = gateway.accepted
    assert (status, accepted.message) == (200, message)
    assert reply == response(namespace, operation, value(200, "OK", accepted.reference))
    assert results_of("soap", reply, message) == [("accepted", accepted.reference, "OK")]


@pytest.mark.parametrize("name", TYPES)
def test_a_batch_is_these_bytes_and_gets_a_value_for_each(gateway, name):
    (namespace, _, operation), message, elements = TYPES[name]
    request = sent("soap", message, message)
    assert request.body == submission(namespace, operation, f"<{name}>{elements}</{name}>" * 2)
    assert request.headers["soapaction"] == f'"{namespace}/{operation}"'
    reply = post(gateway.url(), request.body.replace(TO.encode(), b"", 1))[1]
    (accepted,) = gateway.accepted
    words = "Invalid RCV ''. to: the recipient's number is missing"
    values = (value(100, words), value(200, "OK", accepted.reference))
    listing = "".join(f"<ReturnValue>{each}</ReturnValue>" for each in values)
    assert reply == response(namespace, operation, listing)
    assert results_of("soap", reply, message, message) == [
        ("rejected", None, words),
        ("accepted", accepted.reference, "OK"),
    ]


@pytest.mark.parametrize(
    ("message", "type_name", "text"),
    [
        (sample(Sms), "Text", "Hei"),
        (sample(Sms, text="å€😀"), "Unicode", "00E520ACD83DDE00"),
        (sample(Ringtone), "Ringtone", "Pip:d=4:8a#"),
        (sample(CallerGroupGraphic), "CallerGroupGraphics", "00FE"),
        (sample(VCard), "vCard", "BEGIN:VCARD&#13;\nN:Acme&#13;\nEND:VCARD&#13;\n"),
        (sample(VCalendar), "vCalendar", "BEGIN:VCALENDAR&#13;\nEND:VCALENDAR&#13;\n"),
        (sample(RawBinary), "RawBinaryUDH", "027000AB"),
        (
            sample(OtaBookmark, url="http://a.example"),
            "OTABookmark",
            '&lt;?xml version="1.0"?&gt;'
            '&lt;!DOCTYPE CHARACTERISTIC-LIST PUBLIC "" "characteristic_list.dtd"&gt;'
            '&lt;CHARACTERISTIC-LIST&gt;&lt;CHARACTERISTIC TYPE="BOOKMARK"&gt;'
            '&lt;PARM NAME="NAME" VALUE="Acme"/&gt;&lt;PARM NAME="URL" VALUE="http://a.example"/&gt;'
            "&lt;/CHARACTERISTIC&gt;&lt;/CHARACTERISTIC-LIST&gt;",
        ),
        (
            sample(OtaSettings),
            "OTASettings",
            '&lt;CHARACTERISTIC-LIST&gt;&lt;CHARACTERISTIC TYPE="URL" VALUE="http://example.com"/&gt;'
            "&lt;/CHARACTERISTIC-LIST&gt;",
        ),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_each_content_type_is_named_and_what_is_unset_is_nil_or_absent(message, type_name, text):
    assert sent("soap", message).body == submission(
        SMS,
        "SendSingleMessage",
        f"<ReceiverNumber>4790000001</ReceiverNumber><Text>{text}</Text>{nil('Network')}"
        f"<TypeOfMessage>{type_name}</TypeOfMessage><Tariff>0</Tariff><TimeToLive>0</TimeToLive>"
        f"{nil('CPATag')}<RequestReceipt>false</RequestReceipt>{nil('SessionData')}"
        f"{nil('DeliveryTime')}",
    )


@pytest.mark.parametrize(
    ("content", "outcome", "reference"),
    [
        (value(200, "OK", " 0A1B "), "accepted", "0A1B"),
        ("<Code>200</Code>", "accepted", None),
        (value(100, "Nei", "0"), "rejected", None),
        (value(500, "Feil"), "not_sent", None),
        (value(202, "Kanskje"), "unknown", None),
        ("<Description>OK</Description>", "unknown", None),
        ("", "unknown", None),
    ],
)
def test_each_code_has_its_outcome(content, outcome, reference):
    reply = response(SMS, "SendSingleMessage", content)
    assert results_of("soap", reply, sample(Sms))[0][:2] == (outcome, reference)


FROM = "<ReceiverNumber>26112</ReceiverNumber><SenderNumber>4790000001</SenderNumber>"
CALLBACKS = {
    "ReceiveSMSMessage": (
        IncomingSms(
            sender=TO,
            receiver="26112",
            text="Blåbær 😀",
            network="N1",
            address=Address.parse("A;;C"),
            position=Position("10,7", "59,9", "500", "F", "K", "0301", "S", "U", "0150", "By"),
        ),
        f"<m>{FROM}<Text>Blåbær 😀</Text><Network>N1</Network><Address>A;;C</Address>"
        "<Position><Longitude>10,7</Longitude><Lattitude>59,9</Lattitude><Radius>500</Radius>"
        "<County>F</County><Council>K</Council><CouncilNumber>0301</CouncilNumber><Place>S</Place>"
        "<SubPlace>U</SubPlace><ZipCode>0150</ZipCode><City>By</City></Position></m>",
    ),
    "ReceiveMMSMessage": (
        IncomingMms(sender=TO, receiver="26112", subject="Se", data=sample(Mms).data),
        f"<m>{FROM}<Subject>Se</Subject>{nil('Network')}{nil('Address')}{nil('Position')}"
        f"<Data>{ARCHIVE_BASE64}</Data></m>",
    ),
    "ReceiveDeliveryReport": (
        DeliveryReport(
            receiver=TO, reference="0A1B", state="DELIVRD", delivery_time="2027.01.05 09:30"
        ),
        "<dr><State>DELIVRD</State><ReceiverNumber>4790000001</ReceiverNumber>"
        "<DeliveryTime>2027.01.05 09:30</DeliveryTime><Reference>0A1B</Reference></dr>",
    ),
}


@pytest.mark.parametrize("operation", CALLBACKS)
def test_a_callback_is_these_bytes_and_only_code_200_acknowledges_it(inbox, operation):
    event, content = CALLBACKS[operation]
    taken = response(RECEIVE, operation, value(200, "OK"))
    request, failure = pushed("soap", event, taken)
    event_id = b'<psw:EventId xmlns:psw="urn:pswsoap">1</psw:EventId>'
    start = b"<soap-env:Header>%b</soap-env:Header><soap-env:Body>" % event_id
    expected = call(RECEIVE, operation, content).replace(b"<soap-env:Body>", start)
    assert (request.body, failure) == (expected, None)
    assert request.headers["soapaction"] == f'"{RECEIVE}/{operation}"'
    assert (post(inbox.url, request.body), inbox) == ((200, taken), [event])
    assert pushed("soap", event, response(RECEIVE, operation, value(500, "Feil")))[1]


def test_latitude_is_read_in_the_printed_spelling_too(inbox):
    event, content = CALLBACKS["ReceiveSMSMessage"]
    post(inbox.url, call(RECEIVE, "ReceiveSMSMessage", content.replace("Lattitude", "Latitude")))
    assert inbox == [event]
