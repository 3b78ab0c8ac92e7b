import phonenumbers
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phonenumbers import PhoneNumberFormat, PhoneNumberType

from pswsoap import InvalidMessage, Sms
from pswsoap.model.numbers import country, is_mobile, receiver
from tests.model import TO, refused


@pytest.mark.parametrize("region", [None, "NO", "no", "DK"])
@pytest.mark.parametrize(
    "typed",
    [
        "4790000001",
        4790000001,
        "+4790000001",
        "+47 900 00 001",
        "0047 90000001",
        "(+47) 900-00-001",
        "+47.90000001",
        "+47.900.00.001",
        " +47\u00a0900\u202f00\u2011001\r\n",
        "\u202a+47 900 00 001\u202c",
    ],
)
def test_a_whole_number_is_read_however_it_is_typed(typed, region):
    assert Sms(typed, "Hei", region=region).to == "4790000001"


@pytest.mark.parametrize(
    ("typed", "region", "number"),
    [
        ("900 00 001", "NO", "4790000001"),
        ("47000001", "NO", "4747000001"),
        ("45000001", "NO", "4745000001"),
        ("46700000001", "NO", "46700000001"),
        ("070-000 00 01", "SE", "46700000001"),
        ("07700 900001", "GB", "447700900001"),
        ("(202) 555-0101", "US", "12025550101"),
        ("1 202 555 0101", "US", "12025550101"),
        ("011 47 900 00 001", "US", "4790000001"),
        ("+46 (0)70 000 00 01", None, "46700000001"),
        ("46 (0)70 000 00 01", None, "46700000001"),
        ("46 (0)70 000 00 01", "NO", "46700000001"),
        ("+39 06 0000 0001", None, "390600000001"),
        ("+47 580000000001", None, "47580000000001"),
        ("580000000001", "NO", "47580000000001"),
    ],
)
def test_national_numbers_trunk_prefixes_and_machine_numbers_are_read(typed, region, number):
    assert receiver(typed, region) == number


@pytest.mark.parametrize(
    ("typed", "region", "words"),
    [
        ("90000001", None, "set region"),
        ("0700000001", None, "set region"),
        ("26112", "NO", "wrong length"),
        ("9000001", "NO", "wrong length"),
        ("900000011", "NO", "wrong length"),  # also the length of some Turkish numbers
        ("+47 900 00 00", None, "wrong length"),
        ("+47 900 00 0011", "NO", "wrong length"),
        ("+999 90000001", None, "unknown country code"),
        ("+46 00 70 000 00 01", None, "wrong length"),
        ("+0047 90000001", None, "unknown country code"),
        ("90000001.0", "NO", "decimals"),
        ("46700000001.0", None, "decimals"),
        ("4,79E+09", None, "not a phone number"),
        ("4790000001,4790000002", None, "not a phone number"),
        ("٤٧٩٠٠٠٠٠٠١", None, "not a phone number"),
        ("Acme", None, "not a phone number"),
        ("", None, "not a phone number"),
        (4790000001.0, None, "not float"),
        (None, None, "not NoneType"),
        (True, None, "not bool"),
    ],
)
def test_what_is_not_surely_one_number_is_refused(typed, region, words):
    with refused("to", words):
        Sms(typed, "Hei", region=region)


def test_digits_that_are_a_number_both_at_home_and_abroad_are_not_guessed_at():
    with refused("to", "could be +4792000001 or +14792000001"):
        receiver("4792000001", "US")


@pytest.mark.parametrize("region", ["XX", "Norway", 47])
def test_an_unknown_region_is_refused_even_when_the_number_does_not_need_it(region):
    with refused("region", "two-letter country"):
        Sms("+4790000001", "Hei", region=region)


def test_a_mobile_number_of_every_country_is_read_as_its_people_write_it():
    read = 0
    for region in sorted(phonenumbers.SUPPORTED_REGIONS):
        example = phonenumbers.example_number_for_type(region, PhoneNumberType.MOBILE)
        whole = example and phonenumbers.format_number(example, PhoneNumberFormat.E164)[1:]
        if not whole or len(whole) < 9:  # the gateway takes no fewer digits
            continue
        abroad = phonenumbers.format_number(example, PhoneNumberFormat.INTERNATIONAL)
        assert receiver(abroad) == receiver(whole) == receiver(whole, "IS") == whole
        try:
            at_home = phonenumbers.format_number(example, PhoneNumberFormat.NATIONAL)
            assert receiver(at_home, region) == whole
            read += 1
        except InvalidMessage as error:
            assert "could be" in error.rule  # noqa: PT017 - either result is right
    assert read > 220


@given(
    st.sampled_from(["", "+", "00", "47", "+460", "4600", "+39", "1", "+7"]),
    st.text("0123456789", min_size=5, max_size=12),
    st.sampled_from([None, "NO", "SE", "US", "IT", "RU"]),
)
def test_a_number_once_read_is_read_the_same_by_the_next_hop(start, digits, region):
    try:
        number = receiver(start + digits, region)
    except InvalidMessage:
        return
    assert 9 <= len(number) <= 15
    assert receiver(number) == number


@pytest.mark.parametrize(
    ("typed", "sender"),
    [
        ("Acme", "Acme"),
        (" Acme Bank ", "Acme Bank"),
        ("ElevenChars", "ElevenChars"),
        ("!\"#%&'()*+", "!\"#%&'()*+"),
        ("A-./?><;", "A-./?><;"),
        ("02030", "02030"),
        ("+47 900 00 002", "4790000002"),
        ("261990000000001", "261990000000001"),
        ("", None),
        ("  ", None),
    ],
)
def test_a_sender_is_a_number_or_a_short_plain_name(typed, sender):
    assert Sms(TO, "Hei", sender=typed).sender == sender


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("TwelveLetter", "at most 11 characters, not 12"),
        ("2619900000000001", "at most 15 digits, not 16"),
        ("Blåbær", "'å' cannot be shown"),
        ("Acme_AS", "'_' cannot be shown"),
        ("Acme\nAS", r"'\n' cannot be shown"),
        (26112, "must be text"),
    ],
)
def test_a_sender_that_a_handset_cannot_show_is_refused(typed, words):
    with refused("sender", words):
        Sms(TO, "Hei", sender=typed)


def test_the_country_and_kind_of_a_number_are_those_that_phonenumbers_gives():
    mobile = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)
    for region in phonenumbers.SUPPORTED_REGIONS:
        for kind in phonenumbers.supported_types_for_region(region):
            number = phonenumbers.example_number_for_type(region, kind)
            whole = phonenumbers.format_number(number, PhoneNumberFormat.E164)[1:]
            assert country(whole) == phonenumbers.region_code_for_number(number), whole
            assert is_mobile(whole) == (phonenumbers.number_type(number) in mobile), whole


def test_invisible_characters_are_dropped_from_a_number_and_hide_no_decimals():
    assert receiver("+47\xad900\u206000\ufe0f001") == "4790000001"
    with pytest.raises(InvalidMessage, match="decimals"):
        receiver("4790000001.0\u200b")
