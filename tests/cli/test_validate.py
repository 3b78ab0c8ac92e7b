from pathlib import Path

import pytest

from pswsoap import validation
from tests.support.commands import run

ENVELOPE = """<?xml version="1.0" encoding="utf-8"?>
<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"
    xmlns:i="http://www.w3.org/2001/XMLSchema-instance"><s:Body>
  <SendSingleMessage xmlns="http://pswin.com/SOAP/Submit/SMS">
    <username>acme</username><password>hunter22</password>
    <m><ReceiverNumber>4790000001</ReceiverNumber><Text>Blåbær</Text>
      <Network i:nil="true"/><TypeOfMessage i:nil="true"/>
      <Tariff>0</Tariff>
      <TimeToLive>0</TimeToLive><CPATag i:nil="true"/>
      <RequestReceipt>true</RequestReceipt><SessionData i:nil="true"/><DeliveryTime i:nil="true"/>
    </m>
  </SendSingleMessage>
</s:Body></s:Envelope>"""


def test_a_valid_file_exits_0():
    Path("a.xml").write_text(ENVELOPE, "utf-16")
    done = run("validate", "a.xml")
    assert (done.returncode, done.stdout) == (0, "a.xml: valid SendSingleMessage, by sms.wsdl\n")


def test_an_invalid_file_exits_1_with_the_line_and_the_rule_but_no_password():
    Path("a.xml").write_text(ENVELOPE.replace("<Tariff>0", "<Tariff>free"), "utf-8")
    done = run("validate", "a.xml")
    assert done.returncode == 1
    assert done.stdout.startswith("a.xml: line 8: in Tariff: ")
    assert "free" in done.stdout
    assert "hunter22" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("document", "line", "words"),
    [
        (ENVELOPE.replace("<Tariff>0</Tariff>", ""), 9, "Tariff' expected"),
        (ENVELOPE.replace("SendSingleMessage", "Send"), 4, "Send is not one of"),
        (ENVELOPE.replace("Submit/SMS", "Other"), 4, "in no contract"),
        (ENVELOPE.replace("</m>", ""), 12, "not well-formed"),
        ("<SESSION>\n<CLIENT>a</CLIENT>\n<PW/><MSGLST>\n<MSG/></MSGLST></SESSION>", 4, "MSG"),
        ('<!DOCTYPE a [<!ENTITY x "y">]>\n<SESSION>&x;</SESSION>', 2, "not well-formed"),
        ("", 1, "not well-formed"),
    ],
)
def test_each_flaw_has_its_line(document, line, words):
    flaw = validation.check(document.encode()).flaws[0]
    assert flaw.line == line
    assert words in flaw.rule


@pytest.mark.parametrize(
    ("document", "dtd"),
    [
        ("<SESSION><CLIENT>a</CLIENT><PW>b</PW></SESSION>", "submit"),
        ("<SESSION><LOGON>FAIL</LOGON><REASON/></SESSION>", "submit_response"),
        ("<MSGLST><MSG><ID/><TEXT/><SND/><RCV/></MSG></MSGLST>", "receive_request"),
        ("<MSGLST><MSG><ID/><REF/><RCV/><STATE/></MSG></MSGLST>", "report_request"),
        ("<MSGLST><MSG><ID/><STATUS/></MSG></MSGLST>", "receive_response"),
    ],
)
def test_an_xml_document_is_held_to_its_own_dtd(document, dtd):
    report = validation.check(document.encode())
    assert (report.contract, report.flaws) == (f"pswincom_{dtd}.dtd", [])


def test_a_syntax_error_in_a_password_does_not_quote_it():
    (flaw,) = validation.check(b"<SESSION><PW>ab&hunter2;</PW></SESSION>").flaws
    assert "column" in flaw.rule
    assert "hunter2" not in flaw.rule
