"""Phone numbers and senders, from what people type to what the gateway takes."""

import re
from functools import cache, lru_cache

import phonenumbers
from phonenumbers import PhoneMetadata

from pswsoap.errors import InvalidMessage, quoted

# Spaces, brackets, dots and dashes, and the invisible marks that come with a copied number.
_DECORATION = re.compile(r"[\s().\-\u2010-\u2015\u200b-\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
_TYPED = re.compile(r"(\+|00)?([0-9]{1,20})")
_SENDER_NAME_FLAW = re.compile(r"""[^A-Za-z0-9!"#%&'()*+ \-./?><;]""")
# Nordic machine-to-machine subscriptions take SMS, but are longer than phonenumbers allows.
_MACHINE_LENGTHS = {45: 12, 46: 13, 47: 12}


def receiver(typed: str | int, region: str | None = None) -> str:
    """Return the number with its country code and nothing but digits."""
    if isinstance(typed, bool) or not isinstance(typed, str | int):
        raise InvalidMessage("to", f"must be a phone number as text, not {type(typed).__name__}")
    text = str(typed)
    match = _TYPED.fullmatch(text) or _TYPED.fullmatch(_DECORATION.sub("", text))
    if not match:
        raise InvalidMessage("to", f"{quoted(text)} is not a phone number")
    prefix, digits = match.groups()
    if prefix:
        return _international(text, digits)
    if region:
        return _national_or_international(text, digits, check_region(region))
    if _is_possible(digits):
        return digits
    raise InvalidMessage(
        "to",
        f"{quoted(text)} is not a whole number with its country code; "
        "write it like +47 900 00 001, or set region so that national numbers can be read",
    )


def check_region(region: str) -> str:
    if region.upper() not in phonenumbers.SUPPORTED_REGIONS:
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


def _international(text: str, digits: str) -> str:
    # "+46 (0)70…" repeats the trunk prefix, which only the library knows how to drop.
    country, national = _split(digits)
    if country and national.startswith("0"):
        digits = _e164(_parse("+" + digits, None)) or digits
    if not _is_possible(digits):
        raise InvalidMessage(
            "to", f"{quoted(text)} has an unknown country code, or the wrong length for its country"
        )
    return digits


def _national_or_international(text: str, digits: str, region: str) -> str:
    country = phonenumbers.country_code_for_region(region)
    whole = _is_possible(digits)
    if whole and len(digits) not in _national_lengths(country):
        return digits
    parsed = _parse(digits, region)
    national = _e164(parsed)
    if not _is_possible(national) or national == digits:
        return _international(text, digits)
    if not whole or not _is_valid(_parse("+" + digits, None)):
        return national if _is_valid(parsed) or not whole else digits
    if _is_valid(parsed):
        raise InvalidMessage(
            "to", f"{quoted(text)} could be +{digits} or +{national}; write it with a plus"
        )
    return digits


def _parse(text: str, region: str | None) -> phonenumbers.PhoneNumber | None:
    try:
        return phonenumbers.parse(text, region)
    except phonenumbers.NumberParseException:
        return None


def _is_valid(number: phonenumbers.PhoneNumber | None) -> bool:
    return number is not None and phonenumbers.is_valid_number(number)


def _e164(number: phonenumbers.PhoneNumber | None) -> str:
    if number is None:
        return ""
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)[1:]


def _is_possible(digits: str) -> bool:
    """Judge by length alone: number ranges open faster than libraries are updated."""
    country, national = _split(digits)
    return bool(country) and 9 <= len(digits) <= 15 and len(national) in _national_lengths(country)


def _split(digits: str) -> tuple[int, str]:
    if not digits.startswith("0"):
        for size in range(1, min(4, len(digits))):
            if int(digits[:size]) in phonenumbers.COUNTRY_CODE_TO_REGION_CODE:
                return int(digits[:size]), digits[size:]
    return 0, digits


@cache
def _national_lengths(country: int) -> frozenset[int]:
    lengths = {_MACHINE_LENGTHS.get(country, -1)}
    for region in phonenumbers.COUNTRY_CODE_TO_REGION_CODE[country]:
        plan = PhoneMetadata.metadata_for_region_or_calling_code(country, region)
        if plan and plan.general_desc:
            lengths.update(plan.general_desc.possible_length)
    return frozenset(lengths)
