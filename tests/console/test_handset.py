import pytest

from pswsoap import Mms
from pswsoap.console import Console
from pswsoap.demo import sandbox
from pswsoap.model import Part
from pswsoap.settings import Settings
from pswsoap.store import views
from pswsoap.testing import wait_until
from tests.console.rig import PASSWORD, PATIENCE, PHONE, Operator, Rig
from tests.console.test_messages import GIF, steps


@pytest.fixture
def rig(sqlite_url):
    with Rig(sqlite_url, handsets=True) as running:
        yield running


def test_there_is_no_handset_on_a_real_gateway(sqlite_url):
    with Rig(sqlite_url) as rig:
        assert "Handset" not in rig.operator.open().response.text
        assert rig.operator.get("handset").status_code == 404
        assert rig.operator.post("handset/send").status_code == 404


def test_the_sandbox_shows_the_whole_loop_with_a_reply_tied_to_its_message():
    settings = Settings(server={"listen": "127.0.0.1:0"}, console={"password": PASSWORD})
    with (
        sandbox.running(settings, Console) as (service, simulator),
        Operator(service.url + "/console") as me,
    ):
        assert PASSWORD not in sandbox.welcome(service, simulator, settings)
        me.open().follow("Send one").press("Send", to="+47 900 00 002", text="Passer\r\ndet?")
        wait_until(lambda: "Report forwarded to demo" in me.open("handset").text, PATIENCE)
        assert [each.text for each in simulator.handset("4790000002")] == ["Passer\ndet?"]
        me.open("handset").press("Reply", reply="JA 👍")
        wait_until(lambda: "SMS forwarded to demo" in me.open("handset").text, PATIENCE)
        page = me.open("handset")
    assert page.texts("//*[@id='screen']//p") == ["Passer det?", "JA 👍"]
    assert steps(page)[-2:] == ["Reply to 26112000", "Incoming SMS forwarded to demo"]


def test_what_cannot_be_sent_is_explained_and_kept_in_the_form(rig):
    page = rig.operator.open("handset")
    for button, typed, words in [
        ("Send", {"to": "12x"}, "To: '12x' is not a phone number"),
        ("Send", {"text": "a" * 2145}, "Text: "),
        ("Send", {"partner": "nobody"}, "Partner: there is no partner 'nobody'"),
        ("Reply", {"reply": " "}, "Reply: write something first"),
        ("Reply", {"reply": "a\vb"}, "Reply: U+000B at position 2 cannot be sent"),
    ]:
        assert words in page.press(button, expect=400, **typed).text
    refused = page.press("Send", expect=400, to="12x", text="Min tekst")
    assert dict(refused.form("Send")[1]).items() >= {("to", "12x"), ("text", "Min tekst")}
    assert rig.read(views.find_messages, views.Filter(), 1) == []
    assert "There is no such handset" in rig.operator.open("handset", expect=400, number="x").text


def test_the_handset_shows_the_picture_of_an_mms(rig):
    rig.deliver(Mms.from_files(PHONE, [Part("berry.gif", GIF)]))
    (address,) = rig.operator.open("handset").html.xpath("//*[@id='screen']//img/@src")
    assert rig.operator.get(address).content == GIF
    assert rig.operator.get(f"handset/{PHONE}/1/parts/0").status_code == 404
