from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from pswsoap import InvalidMessage, Mms, SettingsError, Sms, WapPush
from pswsoap.model.priority import Priority
from pswsoap.model.secrecy import masked, without_quotes
from pswsoap.rules import Case, Rulebook
from pswsoap.settings import Settings, loading

OSLO = ZoneInfo("Europe/Oslo")


def book(everyone=None, **own):
    sections = {"rules": everyone or {}, "partners": {"erp": own}}
    return Rulebook(loading.build(Settings, sections), "erp")


def passes(rules, number):
    try:
        rules.require_allowed(Sms(number, "Hei"))
    except InvalidMessage:
        return False
    return True


@pytest.mark.parametrize(
    ("allowed", "number", "wanted"),
    [
        ("NO", "+4790000001", True),
        ("no", "+47580000000001", True),  # machine to machine
        ("NO", "+46700000001", False),
        ("US", "+12025550123", True),
        ("US", "+18765550123", False),  # Jamaica
        ("GB", "+447624123456", False),  # the Isle of Man
        ("IT", "+390212345678", True),
        ("NO", "+881612345678", False),  # a satellite phone
    ],
)
def test_a_country_is_more_than_its_calling_code(allowed, number, wanted):
    assert passes(book(countries=[allowed]), number) == wanted


@pytest.mark.parametrize("number", ["+4722000001", "+4782000001", "+881612345678"])
def test_mobile_only_refuses_landlines_and_premium_and_satellite_numbers(number):
    rules = book(mobile_only=True)
    assert (passes(rules, number), passes(rules, "+4790000001")) == (False, True)


def test_a_partner_overrides_or_turns_off_what_is_set_for_all():
    everyone = {"countries": ["SE"], "ttl": 10}
    assert not passes(book(everyone), "+4790000001")
    assert passes(book(everyone, countries=["NO"]), "+4790000001")
    rules = book(everyone, countries=False)
    lives = [rules.prepare(Sms("+4790000001", "Hei", ttl=ttl)).ttl for ttl in (0, 60)]
    assert lives == [10, 60]


@pytest.mark.parametrize(
    ("hours", "now", "until"),
    [
        ("08:00-20:00", "2027-01-04 19:59:59+01", None),
        ("08:00-20:00", "2027-01-04 20:00:00+01", "2027-01-05 08:00+01"),
        ("Mon-Fri 8:00-20:00, Sat 10:00-16:00", "2027-01-08 21:00+01", "2027-01-09 10:00+01"),
        ("mon, wed 08:00-24:00", "2027-01-05 00:00+01", "2027-01-06 08:00+01"),
        ("Sun 22:00-02:00", "2027-01-04 01:59+01", None),
        ("Fri-Mon 22:00-02:00", "2027-01-05 02:00+01", "2027-01-08 22:00+01"),
        ("08:00-20:00", "2027-03-27 20:00+01", "2027-03-28 08:00+02"),
        ("02:30-05:00", "2027-03-28 01:00+01", "2027-03-28 03:00+02"),  # 02:30 is skipped
        ("01:00-02:30", "2027-10-31 02:45+02", "2027-10-31 02:00+01"),  # and here comes twice
    ],
)
def test_hours_follow_the_clock_on_the_wall(hours, now, until):
    rules, message = book(hours=hours), Sms("+4790000001", "Hei")
    at = datetime.fromisoformat(now).timestamp()
    hold = rules.delay(message, at)
    assert (hold and hold.until) == (until and datetime.fromisoformat(until).timestamp())
    assert rules.delay(message, at, Priority.URGENT) is None


def test_hours_can_be_in_another_zone():
    case = Case(Sms("+4790000001", "Hei"), datetime(2027, 1, 4, 9, tzinfo=OSLO).timestamp())
    hold = book(hours="08:00-20:00", time_zone="America/New_York").delay(case.message, case.now)
    assert datetime.fromtimestamp(hold.until, OSLO).hour == 14


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"hours": "8-20"}, "08:00-20:00"),
        ({"hours": ""}, "08:00-20:00"),
        ({"hours": "08:00-08:00"}, "00:00-24:00"),
        ({"hours": "Man-Fre 08:00-20:00"}, "the days are"),
        ({"hours": "08:00-20:00 Oslo"}, "write it like"),
        ({"time_zone": "Oslo"}, "Europe/Oslo"),
        ({"countries": ["Norway"]}, "two-letter"),
        ({"daily_parts": True}, "give a value"),
        ({"secret_txt": True}, "did you mean secret_text"),
    ],
)
def test_a_flawed_rule_is_explained(keys, words):
    with pytest.raises(SettingsError, match=words):
        book(**keys)


@pytest.mark.parametrize("text", ["Kode 481516", "Kode 481516 " * 20, "Kode 481516 😀" * 6])
def test_a_masked_text_keeps_its_parts_and_nothing_else(text):
    message = Sms("+4790000001", text)
    blank = masked(message)
    assert (set(blank.text) - {"🔒"}, blank.parts, blank.encoding) == (
        {"*"},
        message.parts,
        message.encoding,
    )


@pytest.mark.parametrize("text", [f"{'1' * 133}€{'1' * 133}", f"{'1' * 66}😀{'1' * 66}"])
def test_a_masked_text_keeps_the_part_that_a_wide_character_adds(text):
    blank = masked(Sms("+4790000001", text, gsm_extension=True))
    assert (blank.parts, set(blank.text) & set(text)) == (3, set())


def test_other_kinds_are_masked_too():
    push = WapPush("+4790000001", "https://example.com/481516", "Kode 481516")
    mms = Mms.from_files("+4790000001", [], text="Kode 481516", subject="481516")
    assert "481516" not in repr([vars(masked(push)), vars(masked(mms))])


def test_a_quote_of_a_secret_is_taken_out_of_the_gateways_words():
    message = Sms("+4790000001", "Passordet ditt er hestesko, og koden 481516")
    words = without_quotes("Error 17 in 'ditt er hestesko' near 481516", message)
    assert (words[:11], "hestesko" in words, "481516" in words) == ("Error 17 in", False, False)
