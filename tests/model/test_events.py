import dataclasses
import pickle

import pytest
from hypothesis import given

from pswsoap import Address, DeliveryReport, IncomingSms, Position
from tests.support import strategies

STATES = {
    "delivered": "DELIVRD RETRIEV Retrieved delivrd Delivered",
    "failed": """EXPIRED DELETED UNDELIV REJECTD REJECTE FAILED INV_NET ZERO_BAL ZEROBAL
        BARRED BARREDT BARREDC BARREDA BARREDP Rejected Undeliverable undelivered""",
    "indefinite": "UNKNOWN NULL ACCEPTD FORWARD Accepted Forwarded SOMETHING_NEW",
}


@pytest.mark.parametrize(
    ("state", "meaning"), [(state, key) for key in STATES for state in STATES[key].split()]
)
def test_a_state_has_a_meaning_and_is_kept_as_it_came(state, meaning):
    report = DeliveryReport(state=state)
    assert (report.state, report.meaning) == (state, meaning)
    assert report.delivered == (meaning == "delivered")
    assert report.barred == (state == "BARRED")


@pytest.mark.parametrize(
    ("raw", "values"),
    [
        ("A;B;C;Vei 1;0150; OSLO;3;301", ("A", "B", "C", "Vei 1", "0150", "OSLO", "3", "301", ())),
        ("A;C;Vei 1;0150;OSLO;3;301", ("A", "", "C", "Vei 1", "0150", "OSLO", "3", "301", ())),
        ("A;;C;;;;;0301;x;y", ("A", "", "C", "", "", "", "", "0301", ("x", "y"))),
        ("Acme AS", ("Acme AS", "", "", "", "", "", "", "", ())),
    ],
    ids=["eight fields", "seven", "more", "fewer"],
)
def test_an_address_is_split_and_kept_whole(raw, values):
    assert dataclasses.astuple(Address.parse(raw)) == (raw, *values)


@pytest.mark.parametrize(
    ("latitude", "longitude", "coordinates"),
    [
        ("59,91", "10,75", (59.91, 10.75)),
        ("-33.5", "-170", (-33.5, -170)),
        ("0", "0", (0, 0)),
        ("59,91", None, None),
        ("N59", "E10", None),
        ("nan", "inf", None),
        ("6643000", "262000", None),
    ],
)
def test_coordinates_take_a_decimal_comma_and_are_never_nonsense(latitude, longitude, coordinates):
    position = Position(latitude=latitude, longitude=longitude)
    assert (position.coordinates, position.latitude) == (coordinates, latitude)


def test_the_radius_is_a_number_when_there_is_one():
    assert [Position(radius=text).radius_metres for text in ("500,5", None)] == [500.5, None]


def test_metadata_gives_the_reference_and_the_time():
    event = IncomingSms(metadata={"REFERENCE": "A1", "TIMESTAMP": "2027-05-17 10:00:00"})
    assert (event.reference, event.sent_at.isoformat()) == ("A1", "2027-05-17T10:00:00+02:00")
    blank = IncomingSms(metadata={"REFERENCE": ""})
    assert (blank.reference, blank.sent_at) == (None, None)


def test_metadata_cannot_be_changed_from_either_side():
    given_values = {"REFERENCE": "A1"}
    event = IncomingSms(metadata=given_values)
    given_values.clear()
    with pytest.raises(TypeError):
        event.metadata["REFERENCE"] = "B2"
    assert event.metadata == {"REFERENCE": "A1"}


@given(strategies.events)
def test_an_event_is_a_value_that_can_go_on_a_task_queue(event):
    assert {event, pickle.loads(pickle.dumps(event))} == {event}
