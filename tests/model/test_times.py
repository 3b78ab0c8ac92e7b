from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from pswsoap import DeliveryReport, Sms
from tests.model import TO, refused

at = datetime.fromisoformat


def deferred(when):
    return Sms(TO, "Hei", deliver_at=when).deliver_at


@pytest.mark.parametrize(
    ("now", "asked", "in_oslo"),
    [
        ("2027-01-10T12:00Z", "2027-01-11T07:00Z", "2027-01-11T08:00:00+01:00"),
        ("2027-07-10T12:00Z", "2027-07-11T06:00Z", "2027-07-11T08:00:00+02:00"),
        ("2027-01-10T12:00Z", "2027-01-11T02:00-05:00", "2027-01-11T08:00:00+01:00"),
        ("2027-03-25T12:00Z", "2027-03-28T08:00", "2027-03-28T08:00:00+02:00"),
        ("2027-03-25T12:00Z", "2027-03-28T00:59Z", "2027-03-28T01:59:00+01:00"),
        ("2027-03-25T12:00Z", "2027-03-28T01:00Z", "2027-03-28T03:00:00+02:00"),
        ("2027-03-25T12:00Z", "2027-03-28T01:59:30", "2027-03-28T03:00:00+02:00"),
        ("2027-10-29T12:00Z", "2027-10-31T01:59", "2027-10-31T01:59:00+02:00"),
        ("2027-10-29T12:00Z", "2027-10-31T03:00", "2027-10-31T03:00:00+01:00"),
        ("2027-01-10T12:00Z", "2027-01-11T07:00:00.001Z", "2027-01-11T08:01:00+01:00"),
        ("2027-01-10T12:00Z", "2027-01-09T07:00Z", "2027-01-09T08:00:00+01:00"),
    ],
)
def test_a_deferred_time_becomes_a_whole_minute_in_oslo(time_machine, now, asked, in_oslo):
    time_machine.move_to(at(now))
    assert deferred(at(asked)).isoformat() == in_oslo


def test_eight_in_the_morning_after_the_change_is_six_utc_though_ordered_in_winter(time_machine):
    time_machine.move_to(at("2027-03-25T12:00Z"))
    when = datetime(2027, 3, 28, 8, tzinfo=ZoneInfo("Europe/Oslo"))
    assert deferred(when) == datetime(2027, 3, 28, 6, tzinfo=UTC)


@pytest.mark.parametrize(
    ("now", "asked", "words"),
    [
        ("2027-03-25T12:00Z", at("2027-03-28T02:30"), "does not exist"),
        (
            "2027-03-10T12:00Z",
            datetime(2027, 3, 14, 2, 30, tzinfo=ZoneInfo("America/New_York")),
            "does not exist",
        ),
        ("2027-10-29T12:00Z", at("2027-10-31T02:30"), "choose a time before 02:00, or from 03:00"),
        ("2027-10-29T12:00Z", at("2027-10-31T00:30Z"), "comes twice"),
        ("2027-10-29T12:00Z", at("2027-10-31T01:30Z"), "comes twice"),
        ("2027-01-10T12:00Z", at("2027-01-17T12:00:01Z"), "at most 7 days"),
        ("2027-10-25T10:00Z", at("2027-11-01T12:00"), "at most 7 days"),  # a week of 169 hours
        ("2027-01-10T12:00Z", at("0001-01-01T00:00"), "year 1"),
        ("2027-01-10T12:00Z", datetime.max.replace(tzinfo=timezone.min), "year 9999"),
        ("2027-01-10T12:00Z", date(2027, 1, 11), "must be a datetime"),
    ],
)
def test_a_time_that_the_gateway_cannot_be_told_is_refused(time_machine, now, asked, words):
    time_machine.move_to(at(now), tick=False)
    with refused("deliver_at", words):
        deferred(asked)


def test_rounding_never_takes_a_time_past_the_week(time_machine):
    time_machine.move_to(at("2027-01-10T12:00:20Z"), tick=False)
    when = deferred(datetime.now(UTC) + timedelta(days=7))
    assert when == deferred(when) == at("2027-01-17T12:00Z")


@pytest.mark.parametrize(
    ("written", "time"),
    [
        ("2027.01.05 09:30:15", "2027-01-05T09:30:15+01:00"),
        ("2027.07.05 09:30", "2027-07-05T09:30:00+02:00"),
        ("2027-01-05 09:30:15", "2027-01-05T09:30:15+01:00"),
        ("2027.01.05 09.30.15", "2027-01-05T09:30:15+01:00"),
        (" 202701050930 ", "2027-01-05T09:30:00+01:00"),
        ("2027-01-05T09:30:15Z", "2027-01-05T09:30:15+00:00"),
    ],
)
def test_a_report_time_is_read_in_each_spelling_and_kept_as_it_came(written, time):
    report = DeliveryReport(delivery_time=written)
    assert (report.time.isoformat(), report.delivery_time) == (time, written)


@pytest.mark.parametrize(
    "written",
    [None, "", "soon", "2027.31.01 09:30", "0001.01.01 00:00:00", "9999-12-31T23:59:59"],
)
def test_what_is_not_a_time_gives_none(written):
    assert DeliveryReport(delivery_time=written).time is None
