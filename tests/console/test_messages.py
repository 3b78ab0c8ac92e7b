"""A message's own page, and that of an incoming one."""

import base64
import io
import time
import zipfile

import requests

from pswsoap import Mms, Sms
from pswsoap.model import DeliveryReport, IncomingMms, IncomingSms, Part
from pswsoap.store import views
from pswsoap.store.database.schema import history
from pswsoap.testing import wait_until
from tests.console.rig import PATIENCE, PHONE, Rig, event_row, message_row

GIF = base64.b64decode("R0lGODlhAQABAIAAAP8AAAAAACwAAAAAAQABAAACAkQBADs=")
MARKUP = """<script>alert(1)</script>"'><b onclick=x>{{ 7 * 7 }}"""


def steps(page):
    return page.texts("//ol[@class='timeline']/li/*[1]")


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def test_the_timeline_runs_from_submission_by_each_route_to_the_forwarded_reply(store_url):
    with Rig(store_url) as rig:
        rig.simulator.fail("soap", "unavailable", times=1)
        rig.simulator.fail("xml", "report-early")
        reference = rig.deliver(Sms(PHONE, "Passer det?", tariff=100, sender="26112"))
        rig.settle()
        rig.push(IncomingSms(sender=PHONE, receiver="26112", text="JA"))
        page = rig.operator.open(f"messages/{rig.simulator.accepted[0].reference}")
    assert steps(page) == [
        "Submitted by erp",
        "Not sent by soap",
        "Accepted by xml",
        "Report DELIVRD",
        "Report forwarded to erp",
        "Possible reply to 26112",
        "Incoming SMS forwarded to erp",
    ]
    assert f"Reference{reference}" in page.text
    assert "ChargeNOK 1.00" in page.text


def test_a_text_counts_as_a_possible_reply_only_to_the_last_message_before_it(rig):
    first, second = rig.store_messages(message_row(1000), message_row(2000))
    rig.store_events(
        *(event_row(at, IncomingSms(sender=PHONE, text=str(at))) for at in (500, 1500, 2500)),
        event_row(1600, IncomingSms(sender="4790000002", text="other")),
        event_row(2600, IncomingSms(sender=PHONE, text="tied"), message_reference=first),
    )
    replies = [rig.operator.open(f"messages/{each}").texts("//li/p") for each in (first, second)]
    assert replies == [["1500", "tied"], ["2500"]]


def test_the_middle_of_a_very_long_timeline_is_left_out(rig):
    (reference,) = rig.store_messages(message_row(1000))
    key = rig.read(views.message, reference).id
    rig.insert(
        history, [{"message_id": key, "at": 1001 + n, "what": f"try {n}"} for n in range(199)]
    )
    page = rig.operator.open(f"messages/{reference}")
    assert (len(steps(page)), steps(page)[-1]) == (80, "Try 198")
    assert "120 more steps" in page.text


def test_markup_stays_text_on_every_page(sqlite_url):
    with Rig(sqlite_url, handsets=True) as rig:
        unknown = rig.lose_answer(Sms(PHONE, MARKUP))
        dead = rig.dead_letter(MARKUP)
        odd = rig.push(IncomingSms(sender=MARKUP, receiver=MARKUP, text=MARKUP, network=MARKUP))
        stray = rig.push(DeliveryReport(receiver=MARKUP, reference=MARKUP, state=MARKUP))
        rig.store_messages(message_row(time.time(), to="4790000002", partner=MARKUP))
        address = rig.service.url + "/callbacks/xml"
        requests.post(address, b"<", headers={"Content-Type": MARKUP}, timeout=PATIENCE)
        paths = ["", "messages", f"messages/{unknown}", "incoming", "attention", "handset"]
        paths += [f"resend?message={unknown}", *(f"events/{e.id}" for e in (dead, odd, stray))]
        pages = [rig.operator.open(path) for path in paths]
        typed = dict.fromkeys(["number", "reference", "partner", "status", "since"], MARKUP)
        pages.append(rig.operator.open("messages", expect=400, **typed))
    for page in pages:
        assert MARKUP in page.text, page.response.url
        assert page.html.xpath("//body//script | //b | //@onclick") == []


def test_line_breaks_are_kept_and_hidden_characters_are_spelt_out(rig):
    rig.store_events(event_row(1000, IncomingSms(sender=PHONE, text="a\r\nb\x1b[2J\u202ec")))
    page = rig.operator.open("incoming").follow("+47")
    assert '">a\r\nb[U+001B][2J[U+202E]c</p>' in page.response.text


def test_only_a_part_that_is_a_raster_picture_is_shown_whatever_its_name(rig):
    files = {
        "bær.html": GIF,
        "drawing.svg": b"<svg xmlns='http://www.w3.org/2000/svg'><script>1</script></svg>",
        "false.png": b"<html><script>1</script>",
        'a"\r\nSet-Cookie: x=1;<b>.txt': b"Hei",
    }
    stored = rig.push(IncomingMms(sender=PHONE, receiver="26112", data=zipped(files)))
    page = rig.operator.open(f"events/{stored.id}")
    addresses = page.html.xpath("//main//img/@src") + page.html.xpath("//li/a[@download]/@href")
    responses = [rig.operator.get(each) for each in addresses]
    assert [each.content for each in responses] == [*files.values()]
    assert [(r.headers["content-type"], r.headers["content-disposition"]) for r in responses] == [
        ("image/gif", 'inline; filename="baer.gif"'),
        ("application/octet-stream", 'attachment; filename="drawing.svg"'),
        ("application/octet-stream", 'attachment; filename="false.png"'),
        ("application/octet-stream", 'attachment; filename="a___Set-Cookie__x_1__b_.txt"'),
    ]
    for response in responses:
        assert response.headers["x-content-type-options"] == "nosniff"
        assert response.headers["content-security-policy"] == "default-src 'none'; sandbox"
    assert rig.operator.get(f"events/{stored.id}/parts/4").status_code == 404


def test_a_damaged_mms_says_so_and_downloads_whole(rig):
    rig.store_events(event_row(1000, IncomingMms(sender=PHONE, data=b"PK broken")))
    page = rig.operator.open("incoming").follow("+47")
    assert "The MMS cannot be opened" in page.text
    assert rig.operator.get(page.link("Download the ZIP")).content == b"PK broken"


def test_an_outgoing_mms_shows_its_picture(rig):
    reference = rig.deliver(Mms.from_files(PHONE, [Part("berry.gif", GIF)]))
    (address,) = rig.operator.open(f"messages/{reference}").html.xpath("//main//img/@src")
    assert rig.operator.get(address).content == GIF


def test_a_repaired_message_offers_its_original_request(rig):
    body = b"<MSGLST><MSG><ID>1</ID><TEXT>a&#x1B;</TEXT><SND>4790000001</SND></MSG></MSGLST>"
    requests.post(rig.service.url + "/callbacks/xml", body, timeout=PATIENCE)
    (stored,) = wait_until(lambda: rig.read(views.find_events, 1))
    page = rig.operator.open(f"events/{stored.id}")
    assert rig.operator.get(page.link("Download the request")).content == body
