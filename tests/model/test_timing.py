"""How long an MMS slide lasts, and a WAP push's id and times."""

import json
import re
from datetime import UTC, datetime

import pytest

from pswsoap import Client, InvalidMessage, Mms, Part, WapPush
from pswsoap.model.records import message_from_record, to_record

TO, URL = "4790000001", "https://example.com/"
PICTURES = [Part("a.gif", b"GIF89a"), Part("b.gif", b"GIF89a")]
NOON = datetime(2027, 1, 1, 12, tzinfo=UTC)
PUSH = WapPush(
    TO, URL, id="ordre/7", created=NOON, expires=datetime.fromisoformat("2027-07-01 12:00:00.5")
)


@pytest.mark.parametrize(
    ("seconds", "durations"),
    [(None, [b"8s", b"8s"]), (3, [b"3s", b"3s"]), ([2.5, 10.0], [b"2500ms", b"10s"])],
)
def test_each_slide_lasts_as_long_as_asked(seconds, durations):
    smil = Mms.from_files(TO, PICTURES, slide_seconds=seconds).parts[0].data
    assert re.findall(rb'<par dur="(.*?)"', smil) == durations


@pytest.mark.parametrize("seconds", [0, -1, True, "8", float("nan"), [1], [1, None]])
def test_a_bad_duration_is_refused(seconds):
    with pytest.raises(InvalidMessage, match="slide_seconds"):
        Mms.from_files(TO, PICTURES, slide_seconds=seconds)


def test_a_duration_is_not_dropped_for_a_presentation_of_ones_own():
    with pytest.raises(InvalidMessage, match="SMIL file of your own"):
        Mms.from_files(TO, [Part("a.smil", b"<smil/>")], slide_seconds=3)


def test_a_push_is_written_with_the_attributes_of_the_si_standard(stub):
    soap, form = stub("soap"), stub("form")
    with Client("acme", "secret", routes=[soap.route, form.route]) as client:
        assert client.send(PUSH).transport == "form"
    attributes = 'si-id="ordre/7" created="2027-01-01T12:00:00Z" si-expires="2027-07-01T10:00:00Z"'
    assert attributes in form.requests[0].form["TXT"]


def test_a_push_is_read_and_stored_whole(simulator):
    with simulator.client() as client:
        client.send(PUSH)
    assert simulator.accepted[0].message == PUSH
    assert message_from_record(json.loads(json.dumps(to_record(PUSH)))) == PUSH


def test_a_push_without_them_is_stored_as_before():
    record = {"to": TO, "url": URL, "kind": "wap_push"}
    assert (to_record(WapPush(TO, URL)), message_from_record(record)) == (record, WapPush(TO, URL))


@pytest.mark.parametrize(
    ("field", "value"), [("id", 7), ("created", "today"), ("expires", NOON.replace(hour=11))]
)
def test_a_bad_id_or_time_is_refused(field, value):
    with pytest.raises(InvalidMessage, match=field):
        WapPush(TO, URL, **{"created": NOON, field: value})
