from pathlib import Path

import pytest

from pswsoap import (
    CallerGroupGraphic,
    OperatorLogo,
    OtaBookmark,
    OtaSettings,
    Picture,
    RawBinary,
    Ringtone,
    VCalendar,
    VCard,
    WapPush,
    WapServiceLoad,
)
from tests.model import TO, refused

URL = "https://example.com/"
DOCTYPE = '<!DOCTYPE CHARACTERISTIC-LIST PUBLIC "" "characteristic_list.dtd">'


def settings(parms, prolog=""):
    inner = f'<CHARACTERISTIC TYPE="ADDRESS">{parms}</CHARACTERISTIC>'
    return f"{prolog}<CHARACTERISTIC-LIST>{inner}</CHARACTERISTIC-LIST>"


@pytest.mark.parametrize(
    ("cls", "content", "field", "words"),
    [
        (WapPush, ["example.com"], "url", "whole URL"),
        (WapPush, [URL + "a b"], "url", "no spaces"),
        (WapPush, [""], "url", "is empty"),
        (WapPush, [URL, "x" * 1001], "description", "the most is 1000"),
        (WapServiceLoad, ["/offer"], "url", "whole URL"),
        (OtaBookmark, ["", URL], "name", "is empty"),
        (OtaBookmark, ["Acme", "acme"], "url", "whole URL"),
        (Ringtone, ["8g,8a"], "text", "RTTTL"),
        (VCard, ["N:Acme"], "text", "BEGIN:VCARD"),
        (VCard, ["BEGIN:VCARD\nN:Ж"], "text", "position 16 is not in Latin-1"),
        (VCard, ["BEGIN:VCARD\n" + "x" * 2144], "text", "the most is 2144"),
        (VCalendar, ["BEGIN:VCARD\n"], "text", "BEGIN:VCALENDAR"),
        (CallerGroupGraphic, [b""], "data", "has 0 bytes"),
        (CallerGroupGraphic, ["00FF"], "data", "must be bytes"),
        (OperatorLogo, [b"\xff", "2420"], "network_code", "five digits"),
        (OperatorLogo, [b"\xff", 24201], "network_code", "must be text"),
        (Picture, [b"\xff", "x" * 121], "text", "the most is 120"),
        (Picture, [b"\xff", "😀"], "text", "GSM-7 alphabet"),
        (RawBinary, [bytes(141)], "data", "1 to 140"),
        (RawBinary, [b"\x06\x05\x04"], "data", "header of 6 bytes"),
        (OtaSettings, ["<CHARACTERISTIC-LIST>\n<"], "document", "not well-formed XML at line 2"),
        (OtaSettings, ["<CHARACTERISTIC-LIST/>"], "document", "breaks its DTD"),
        (OtaSettings, [settings('\n<PARM NAME="A"/>')], "document", "breaks its DTD at line 2"),
        (OtaSettings, ['<PARM NAME="A" VALUE="B"/>'], "document", "must be a CHARACTERISTIC-LIST"),
        (OtaSettings, [settings('<PARM NAME="A" VALUE="&oslash;"/>', DOCTYPE)], "document", "line"),
        (OtaSettings, [settings("", '<!DOCTYPE a [<!ENTITY b "c">]>')], "document", "entities"),
    ],
    ids=lambda value: value if isinstance(value, str) else None,
)
def test_content_that_breaks_a_rule_is_refused_by_its_field(cls, content, field, words):
    with refused(field, words):
        cls(TO, *content)


@pytest.mark.parametrize(("cls", "action"), [(WapPush, "cache"), (WapServiceLoad, "signal-high")])
def test_each_kind_of_push_has_its_own_actions(cls, action):
    with refused("action", "must be one of"):
        cls(TO, URL, action=action)


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_every_line_of_a_card_ends_in_crlf(end):
    card = VCard(TO, end.join(["BEGIN:VCARD", "N:Blåbær AS", "END:VCARD"]))
    assert card.text == "BEGIN:VCARD\r\nN:Blåbær AS\r\nEND:VCARD\r\n"


def test_raw_binary_takes_140_bytes_and_keeps_its_own_copy():
    data = bytearray(140)
    message = RawBinary(TO, data)
    data[1] = 1
    assert message.data == bytes(140)


def test_settings_start_with_their_declaration():
    document = settings("<!-- none yet -->", f'<?xml version="1.0"?>{DOCTYPE}')
    assert OtaSettings(TO, f"\n  {document}\n").document == document


def test_settings_are_held_to_the_packaged_dtd_not_to_one_that_they_name():
    Path("characteristic_list.dtd").write_text("this is not a DTD")
    assert OtaSettings(TO, settings("", DOCTYPE)).document.startswith(DOCTYPE)


def test_a_password_in_settings_is_not_shown():
    message = OtaSettings(TO, settings('<PARM NAME="PPP_AUTHSECRET" VALUE="hemmelig"/>'))
    assert "hemmelig" not in repr(message)
    assert message.summary == "(ota settings)"
