"""What peers send that we would not write: taken if it has one meaning, else refused by name."""

from urllib.parse import quote_plus

import pytest

from pswsoap import (
    DeliveryReport,
    IncomingSms,
    InvalidMessage,
    OtaBookmark,
    Position,
    RawBinary,
    Sms,
    UnreadableInput,
    WapPush,
)
from pswsoap.adapters import form, xml
from pswsoap.adapters.reader import read_document, read_form
from tests.adapters.rig import TO, sample


def submitted(fields, **options):
    (draft,) = form.read_submission(read_form(f"RCV={TO}&{fields}".encode())).drafts
    return draft.build(**options)


def called_back(elements):
    body = f"<MSGLST><MSG><ID>1</ID>{elements}</MSG></MSGLST>".encode()
    (callback,) = xml.read_callbacks(read_document(body), body, 1)
    return callback.event


def push(document):
    return "CT=10&TXT=" + quote_plus(document)


def bookmarks(*characteristics):
    return "CT=11&TXT=" + quote_plus(
        f"<CHARACTERISTIC-LIST>{''.join(characteristics)}</CHARACTERISTIC-LIST>"
    )


BOOKMARK = (
    '<CHARACTERISTIC TYPE="BOOKMARK"><PARM NAME="URL" VALUE="http://a.example"/>'
    '<!-- ours --><PARM NAME="NAME" VALUE="Acme"/></CHARACTERISTIC>'
)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("TXT=Hei", sample(Sms)),
        ("TXT=Hei&CT=0&TARIFF=0&REPLACE=0&TTL=&SND=+&RCPREQ=N&CLASS=1&X=y", sample(Sms)),
        ("TXT=Hei&CT=+text+&RCPREQ=true&CLASS=+0", sample(Sms, "receipt", "flash")),
        ("TXT=Hei&TTL=90&CPATAG=Parkering", sample(Sms, "ttl", "cpa_tag")),
        ("TXT=Hei&DELIVERYTIME=2024-07-01T06:05Z", sample(Sms, "deliver_at")),
        ("CT=8&HEX=0270+00%0Aab", sample(RawBinary)),
        (
            push('<si>\n <indication href="http://a.example">\n Blå\n </indication>\n</si>'),
            sample(WapPush, url="http://a.example"),
        ),
        (bookmarks("<!-- one -->", BOOKMARK), sample(OtaBookmark, url="http://a.example")),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_other_spellings_of_a_message_are_understood(fields, message):
    assert submitted(fields) == message


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ("TXT=Hei&TARIFF=9,90", "tariff: must be a whole number"),
        ("TXT=Hei&TARIFF=-1", "tariff: must be a whole number of øre"),
        ("TXT=Hei&RCPREQ=maybe", "receipt: must be Y, N"),
        ("TXT=Hei&CLASS=4", "flash: the message class must be 0 to 3"),
        ("TXT=Hei&DELIVERYTIME=20240701", "DELIVERYTIME: must be Oslo time as YYYYMMDDHHmm"),
        ("TXT=Hei&DELIVERYTIME=202413010800", "DELIVERYTIME: must be Oslo time"),
        ("TXT=Hei&DELIVERYTIME=202403310230", "DELIVERYTIME: 2024-03-31 02:30 does not exist"),
        ("TXT=Hei&RCV=4790000002", "message: RCV is given twice"),
        ("TXT=Hei&CT=13", "type: '13' is not a known type"),
        ("HEX=0041", "type: HEX needs a CT"),
        ("CT=9&TXT=0041", "text: CT=9 takes its content in HEX"),
        ("CT=9&HEX=004100", "text: Unicode must be UTF-16BE"),
        ("CT=9&HEX=Hei", "text: must be hexadecimal"),
        ("CT=9&HEX=D83D", "text: U\\+D83D at position 1"),
        ("CT=3&HEX=00FE", "network_code: must be five digits"),
        (push("Hei"), "text: is not a WAP push document"),
        (push("<si><indication/><info/></si>"), "text: must be an <sl>, or an <si>"),
        (push('<si><indication href="a:b" class="1"/></si>'), "text: .*'class' is not supported"),
        (push('<si><indication href="a:b" created="today"/></si>'), "created: must be a time in"),
        (bookmarks(BOOKMARK, BOOKMARK), "document: must hold one BOOKMARK"),
        (bookmarks(BOOKMARK) + "%uD83D", "document: U\\+D83D"),
    ],
    ids=lambda each: each[:30],
)
def test_a_field_that_is_not_understood_fails_the_message_and_is_never_dropped(fields, error):
    with pytest.raises(InvalidMessage, match=f"^{error}"):
        submitted(fields)


def test_a_submission_does_not_show_its_password():
    submission = form.read_submission(read_form(b"USER=acme&PW=hemmelig&TXT=Hei"))
    assert submission.password == "hemmelig"
    assert "hemmelig" not in repr(submission) + repr(submission.drafts)


@pytest.mark.parametrize(
    ("position", "expected"),
    [
        ("<STATUS>FAIL</STATUS><INFO>No cover</INFO>", None),
        ("<STATUS>OK</STATUS><POS><CITY> </CITY><RADIUS/></POS>", None),
        ("<POS><COUNTRY>Troms</COUNTRY></POS>", Position(county="Troms")),
        ("<LATTITUDE>59,9</LATTITUDE>", Position(latitude="59,9")),
    ],
)
def test_a_position_is_what_the_gateway_filled_in(position, expected):
    event = called_back(f"<TEXT>Hei</TEXT><POSITION>{position}</POSITION>")
    assert (event.position, event.repaired) == (expected, False)


@pytest.mark.parametrize(
    ("extra", "repair"),
    [
        ("<NET>1</NET><NET>2</NET>", "NET was left out"),
        ("<ADDRESS><CITY>Oslo</CITY></ADDRESS>", "ADDRESS was left out"),
        ("<POSITION><POS><CITY>A</CITY><CITY>B</CITY></POS></POSITION>", "CITY was left out"),
        (
            "<POSITION><POS><CITY>A</CITY></POS><POS><CITY>B</CITY></POS></POSITION>",
            "CITY was left out",
        ),
    ],
)
def test_a_flaw_beside_the_text_does_not_cost_the_message(extra, repair):
    event = called_back(f"<TEXT>Hei</TEXT><SND>{TO}</SND>{extra}")
    assert event == IncomingSms(text="Hei", sender=TO)
    assert repair in event.repairs[0]
    assert extra.encode() in event.original


@pytest.mark.parametrize("elements", ["<TEXT>Ja</TEXT><TEXT>Nei</TEXT>", "<OTHER>x</OTHER>"])
def test_a_callback_with_no_single_meaning_is_not_guessed_at(elements):
    assert isinstance(called_back(elements), UnreadableInput)


@pytest.mark.parametrize("text", ["Se https://x.no/?id=1&utm_source=sms", "Tom&Kari+er=venner"])
def test_a_form_text_that_runs_on_past_a_bare_ampersand_is_refused(text):
    with pytest.raises(InvalidMessage, match="cut at a bare &"):
        submitted(f"TXT={text}")
    body = f"SND={TO}&RCV=26112&TXT={text}".encode()
    with pytest.raises(UnreadableInput, match="cut at a bare &"):
        form.read_callback(read_form(body), body)


@pytest.mark.parametrize(
    "rest", ["?id=1&snd=Acme", "?id%3D1&unknown=1", "?id=1&METADATA.TWO+WORDS=1"]
)
def test_a_link_that_ends_a_form_text_is_not_taken_for_a_cut(rest):
    assert submitted(f"TXT=https://x.no/{rest}").text == "https://x.no/?id=1"


def test_characters_that_cannot_be_stored_are_replaced_and_the_original_is_kept():
    body = b"SND=4790000001&TXT=a%00b%1B"
    event = form.read_callback(read_form(body), body)
    assert (event.text, len(event.repairs), event.original) == ("a\ufffdb\ufffd", 1, body)


@pytest.mark.parametrize(
    ("elements", "event"),
    [
        ("<TEXT>Ja</TEXT><REF>7</REF><STATE/><MMSFILE/>", IncomingSms(text="Ja")),
        ("<TEXT/><STATE>UNDELIV</STATE>", DeliveryReport(state="UNDELIV")),
        ("<REF>7</REF>", DeliveryReport(reference="7")),
        (f"<REF/><RCV>{TO}</RCV><STATE/>", DeliveryReport(receiver=TO)),
    ],
)
def test_the_fields_tell_a_report_from_a_message(elements, event):
    assert called_back(elements) == event
