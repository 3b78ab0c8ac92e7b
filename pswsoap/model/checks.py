"""Checks on single fields. Each returns the value in the form that the gateway takes."""

import re
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import numbers
from pswsoap.model.text import check_characters
from pswsoap.model.times import delivery_time

Check = Callable[[str, Any], Any]

MOST_GOODS_TARIFF = 50_000
_XSD_INT = 2**31 - 1

# For display only: the gateway's list changes, so any five digits are let through.
SERVICE_CODES = {
    "05001": "theatre ticket",
    "05002": "cinema ticket",
    "05003": "concert ticket",
    "05004": "book",
    "05005": "audio book on CD",
    "05006": "film on DVD",
    "05007": "music on CD",
    "05008": "newspaper",
    "05009": "magazine",
    "06001": "train ticket",
    "06002": "bus ticket",
    "06003": "metro or tram ticket",
    "06004": "taxi",
    "06005": "parking",
    "06006": "ferry ticket",
    "06007": "road toll",
    "07001": "medical treatment",
    "07002": "medicine",
    "07003": "public fee for medical treatment",
    "08001": "advertising",
    "08002": "gift card",
    "09001": "gift card",
    "09002": "insurance",
    "10001": "food and drink",
    "11001": "restaurant service",
    "12001": "lodging",
    "13001": "fishing fee",
    "13002": "fishing licence",
    "13003": "admission to sport",
    "13004": "advice or coaching",
    "14001": "membership fee",
    "14002": "donation",
    "15001": "physical goods",
    "89001": "free information message",
}


def whole(least: int, most: int, unit: str = "") -> Check:
    """Make a check for a whole number in a range."""

    def check(field: str, value: object) -> int:
        if type(value) is not int or not least <= value <= most:
            raise InvalidMessage(
                field, f"must be a whole number{unit} from {least} to {most}, not {quoted(value)}"
            )
        return value

    return check


def label(most: int) -> Check:
    """Make a check for free text. Blank means absent, as it does on the wire."""

    def check(field: str, value: object) -> str | None:
        text = optional(field, value, most)
        return text if text.strip() else None

    return check


def shaped(pattern: str, description: str) -> Check:
    """Make a check for text that must match a pattern."""
    shape = re.compile(pattern)

    def check(field: str, value: object) -> str | None:
        text = check_characters(field, value).strip()
        if text and not shape.fullmatch(text):
            raise InvalidMessage(field, f"must be {description}, not {quoted(text)}")
        return text or None

    return check


def required(field: str, value: object, most: int | None = None) -> str:
    text = check_characters(field, value)
    if not text:
        raise InvalidMessage(field, "is empty")
    if most and len(text) > most:
        raise InvalidMessage(field, f"has {len(text)} characters; the most is {most}")
    return text


def optional(field: str, value: object, most: int) -> str:
    return "" if value is None or value == "" else required(field, value, most)


def one_of(field: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InvalidMessage(field, f"must be one of {', '.join(choices)}, not {quoted(value)}")


def binary(field: str, value: object, most: int) -> bytes:
    if not isinstance(value, bytes | bytearray):
        raise InvalidMessage(field, f"must be bytes, not {type(value).__name__}")
    if not 0 < len(value) <= most:
        raise InvalidMessage(field, f"has {len(value)} bytes; it must have 1 to {most}")
    return bytes(value)


def url(field: str, value: object) -> str:
    text = required(field, value, 1_000).strip()
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.\-]*:\S+", text):
        raise InvalidMessage(field, "must be a whole URL with no spaces, like https://example.com/")
    return text


def flag(field: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InvalidMessage(field, f"must be True or False, not {quoted(value)}")
    return value


def _sender(field: str, value: object) -> str | None:
    text = check_characters(field, value).strip()
    return numbers.sender(text) if text else None


_minutes = whole(0, _XSD_INT, " of minutes")


def _ttl(field: str, value: object) -> int:
    if isinstance(value, timedelta):
        if value % timedelta(minutes=1):
            raise InvalidMessage(field, f"must be a whole number of minutes, not {value}")
        value = value // timedelta(minutes=1)
    return int(_minutes(field, value))


OPTIONS: dict[str, Check] = {
    "sender": _sender,
    "receipt": flag,
    "ttl": _ttl,
    "deliver_at": lambda _, value: delivery_time(value),
    "flash": flag,
    "replace": whole(1, 7),
    "tariff": whole(0, _XSD_INT, " of øre"),
    "service_code": shaped("[0-9]{5}", "five digits, such as '05002' (cinema ticket)"),
    "cpa_tag": label(200),
    "age_limit": whole(0, 150, " of years"),
    "short_code": shaped("[0-9]{1,15}", "at most 15 digits"),
    "network": shaped(r"[!-~]([ -~]{0,48}[!-~])?", "at most 50 ASCII characters"),
    "session_data": label(200),
    "affiliate": shaped(
        r"[^,\s]{1,100}(,[0-9]{1,20}){0,3}", "a code and at most three numbers, like 'ACME,1,4'"
    ),
}
