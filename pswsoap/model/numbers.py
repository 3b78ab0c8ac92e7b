"""Turns phone numbers and senders as people type them into what the gateway takes."""

import re
from functools import cache, lru_cache

import phonenumbers
from phonenumbers import PhoneMetadata, PhoneNumberType

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model.text import INVISIBLE, UNSENDABLE

AUTOMATIC_SENDER = "AUTO"
MOBILE, UNASSIGNED = "mobile", "in no known range"

_SHORTEST, _LONGEST = 9, 15  # digits, with the country code
_DECORATION = re.compile(r"[\s().\-\u2010-\u2015\u2212]")
_TYPED = re.compile(r"(\+|00)?([0-9]{1,20})")
# Were its dot dropped, a number that has been through a float would gain a digit.
_FLOAT = re.compile(r"[0-9]{6}\.0+\s*\Z")
_SENDER_NAME_FLAW = re.compile(r"""[^A-Za-z0-9!"#%&'()*+ \-./?><;]""")
# Nordic machine-to-machine subscriptions take SMS, but are longer than phonenumbers allows.
_MACHINE = re.compile("(4537|46719|475[89])[0-9]{10}")
_UNTIDY = re.compile(r"^\+|^00|\s")
_KINDS = {
    PhoneNumberType.MOBILE: MOBILE,
    PhoneNumberType.FIXED_LINE_OR_MOBILE: MOBILE,
    PhoneNumberType.FIXED_LINE: "landline",
    PhoneNumberType.PREMIUM_RATE: "premium rate",
    PhoneNumberType.UNKNOWN: UNASSIGNED,
}


def receiver(typed: str | int, region: str | None = None) -> str:
    """Return the number with its country code and nothing but digits."""
    if isinstance(typed, bool) or not isinstance(typed, str | int):
        raise InvalidMessage("to", f"must be a phone number as text, not {type(typed).__name__}")
    text = str(typed)
    region = check_region(region) if region else None
    prefix, digits = (_TYPED.fullmatch(text) or _undecorated(text)).groups()
    if region and not prefix:
        return _national_or_international(text, digits, region)
    if whole := _whole(digits):
        return whole
    if prefix:
        raise InvalidMessage(
            "to", f"{quoted(text)} has an unknown country code, or the wrong length for its country"
        )
    raise InvalidMessage(
        "to",
        f"{quoted(text)} is not an E.164 number, with its country code; "
        "write it like +47 900 00 001, or set region so that national numbers can be read",
    )


def is_mobile(whole: str) -> bool:
    """Whether a receiver is in a range known to be for mobiles. A hint, as new ranges open."""
    return kind(whole) == MOBILE


def kind(whole: str) -> str:
    """Say in words what a receiver's range is for."""
    if _home_of_mobile(whole) or _is_machine(whole):
        return MOBILE
    return _KINDS.get(phonenumbers.number_type(_parsed(whole)), "service or internet")


def country(whole: str) -> str | None:
    """Return a receiver's region. None for a satellite, or if unassigned under a shared code."""
    if _is_machine(whole):
        return str(phonenumbers.region_code_for_country_code(_country_of(whole[:3])[0]))
    region = _home_of_mobile(whole) or phonenumbers.region_code_for_number(_parsed(whole))
    return region if region in phonenumbers.SUPPORTED_REGIONS else None


def destination(whole: str) -> str | None:
    """Like `country`, but an unassigned number belongs to the main country of its code."""
    regions = phonenumbers.region_codes_for_country_code(_country_of(whole[:3])[0])
    if not regions or regions[0] not in phonenumbers.SUPPORTED_REGIONS:
        return None
    if len(regions) == 1:
        return regions[0]
    return country(whole) or regions[0]


def _home_of_mobile(whole: str) -> str | None:
    """Return the main region of a receiver's code if it is a mobile there, as most are."""
    code, size = _country_of(whole[:3])
    region, mobiles = _main_mobiles(code)
    return region if mobiles and mobiles.fullmatch(whole, size) else None


@cache
def _main_mobiles(code: int) -> tuple[str, re.Pattern[str] | None]:
    region = phonenumbers.region_code_for_country_code(code)
    plan = PhoneMetadata.metadata_for_region(region)
    pattern = plan and plan.mobile and plan.mobile.national_number_pattern
    return region, re.compile(pattern) if pattern else None


def _parsed(whole: str) -> phonenumbers.PhoneNumber:
    """Split a number in the gateway's form, without the library's slow search for its parts."""
    code, size = _country_of(whole[:3])
    national = whole[size:]
    zeros = len(national) - len(national.lstrip("0"))
    return phonenumbers.PhoneNumber(
        code, int(national), italian_leading_zero=bool(zeros), number_of_leading_zeros=zeros or None
    )


def check_region(region: object) -> str:
    if not isinstance(region, str) or region.upper() not in phonenumbers.SUPPORTED_REGIONS:
        raise InvalidMessage("region", f"{quoted(region)} is not a two-letter country, such as NO")
    return region.upper()


@lru_cache(maxsize=1024)
def sender(typed: str) -> str:
    """Return a number of at most 15 digits, or a name of at most 11 plain characters."""
    if re.fullmatch(r"\+?[0-9][0-9 ]*", typed):
        digits = typed.replace(" ", "").removeprefix("+")
        if len(digits) > 15:
            raise InvalidMessage("sender", f"a number has at most 15 digits, not {len(digits)}")
        return digits
    if flaw := _SENDER_NAME_FLAW.search(typed):
        raise InvalidMessage(
            "sender",
            f"{flaw[0]!r} cannot be shown; use a-z, A-Z, 0-9, space and !\"#%&'()*+-./?><;",
        )
    if len(typed) > 11:
        raise InvalidMessage("sender", f"a name has at most 11 characters, not {len(typed)}")
    return typed


def _undecorated(text: str) -> re.Match[str]:
    seen = INVISIBLE.sub("", text)
    if _FLOAT.search(seen):
        raise InvalidMessage("to", f"{quoted(text)} has decimals; keep phone numbers as text")
    match = _TYPED.fullmatch(_DECORATION.sub("", seen))
    if not match:
        raise InvalidMessage("to", f"{quoted(text)} is not a phone number")
    return match


def _national_or_international(text: str, digits: str, region: str) -> str:
    country, _ = _dialling(region)
    whole = _whole(digits)
    # A national number with one digit too many often has the length of some foreign landline.
    if whole and not _could_be_mobile(whole, home=country):
        whole = None
    if whole and len(digits) not in _lengths(country) and not _is_machine(f"{country}{digits}"):
        return whole
    national = _national(digits, region)
    if whole and national and whole != national:
        return _likelier(text, whole, national)
    if number := whole or national:
        return number
    raise InvalidMessage(
        "to",
        f"{quoted(text)} has the wrong length for a number in {region}; "
        "write a foreign number with a plus and its country code",
    )


def _likelier(text: str, whole: str, national: str) -> str:
    assigned = [number for number in (whole, national) if _is_assigned(number)]
    if len(assigned) == 1:
        return assigned[0]
    raise InvalidMessage(
        "to", f"{quoted(text)} could be +{whole} or +{national}; write it with a plus"
    )


def _whole(digits: str) -> str | None:
    """Read digits that start with a country code."""
    if len(digits) < _SHORTEST:
        return None
    country, size = _country_of(digits[:3])
    if digits[size] == "0":
        # "+46 (0)70…" repeats the trunk prefix, which only the library knows how to drop.
        typed, digits = digits, _e164("+" + digits, None) or digits
        if digits != typed and digits[size] == "0":
            return None
    # By length alone: number ranges open faster than libraries are updated.
    fits = _SHORTEST <= len(digits) <= _LONGEST and len(digits) - size in _lengths(country)
    return digits if fits or _is_machine(digits) else None


def _national(digits: str, region: str) -> str | None:
    """Read digits as they are dialled within a country."""
    country, has_trunk_prefix = _dialling(region)
    if has_trunk_prefix or digits[0] == "0":
        return _whole(_e164(digits, region))
    return _whole(f"{country}{digits}")


@cache
def _dialling(region: str) -> tuple[int, bool]:
    """Return a country's code, and whether its national numbers may start with a prefix."""
    plan = PhoneMetadata.metadata_for_region(region)
    has_prefix = bool(plan and plan.national_prefix_for_parsing)
    return phonenumbers.country_code_for_region(region), has_prefix


def _could_be_mobile(whole: str, home: int) -> bool:
    country, size = _country_of(whole[:3])
    return country == home or len(whole) - size in _lengths(country, "mobile") or _is_machine(whole)


def _is_machine(whole: str) -> bool:
    return _MACHINE.fullmatch(whole) is not None


def _is_assigned(whole: str) -> bool:
    return _is_machine(whole) or phonenumbers.is_valid_number(_parsed(whole))


def _e164(text: str, region: str | None) -> str:
    try:
        number = phonenumbers.parse(text, region)
    except phonenumbers.NumberParseException:
        return ""
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)[1:]


@cache
def _country_of(start: str) -> tuple[int, int]:
    """Return the country code that three digits start with, and its length; or else zeros."""
    for size in range(1, len(start) + 1):
        if start[0] != "0" and int(start[:size]) in phonenumbers.COUNTRY_CODE_TO_REGION_CODE:
            return int(start[:size]), size
    return 0, 0


@cache
def _lengths(country: int, kind: str = "general_desc") -> frozenset[int]:
    """Return how many digits may follow a country code."""
    lengths: set[int] = set()
    for region in phonenumbers.COUNTRY_CODE_TO_REGION_CODE.get(country, ()):
        plan = PhoneMetadata.metadata_for_region_or_calling_code(country, region)
        if described := getattr(plan, kind, None):
            lengths.update(described.possible_length)
    return frozenset(lengths)


def tidy_number(number: str) -> str:
    """Return a number from a callback in the form that it is stored and routed by."""
    if number.isdecimal():  # as nearly all are
        return number[:200].removeprefix("00")
    return _UNTIDY.sub("", UNSENDABLE.sub("?", number[:200]))


def is_automatic(sender: str | None) -> bool:
    """Whether a sender asks the service to choose a reply number."""
    return sender is not None and sender.upper() == AUTOMATIC_SENDER


def is_between(number: str, first: str, last: str) -> bool:
    """Whether a number is in a range, compared as text, as a short code may start with 0."""
    return number.isdecimal() and len(number) == len(first) and first <= number <= last


@cache
def code_of_region(region: str) -> str:
    """Return a region's calling code, such as "47" for "NO"."""
    return str(_dialling(check_region(region))[0])


def calling_code(number: str) -> str:
    """Return the calling code of a number in the gateway's form. Empty if it starts with none."""
    return number[: _country_of(number[:3])[1]]
