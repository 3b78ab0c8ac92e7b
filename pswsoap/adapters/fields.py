"""The options of an outgoing message, each with its name in the gateway's three wire formats."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pswsoap.errors import quoted

WireFormat = Literal["soap", "xml", "form"]
"""How a request to the gateway, or a callback from it, is written."""
WIRE_FORMATS: tuple[WireFormat, ...] = ("soap", "xml", "form")

_WHOLE_NUMBER = re.compile(r"[+\-]?[0-9]{1,12}")


@dataclass(frozen=True)
class Codec:
    """Converts a value to its wire text and back. `read` raises `ValueError` with the reason."""

    write: Callable[[Any], str]
    read: Callable[[str], Any]


@dataclass(frozen=True)
class Field:
    """An attribute of the model, and its name in each format. None where a format lacks it."""

    attribute: str
    soap: str | None
    xml: str | None
    form: str | None
    codec: Codec = Codec(str, str)

    def name(self, wire_format: WireFormat) -> str | None:
        name: str | None = getattr(self, wire_format)
        return name


def _read_number(text: str) -> int:
    if not _WHOLE_NUMBER.fullmatch(text.strip()):
        raise ValueError(f"must be a whole number, not {quoted(text)}")
    return int(text)


def _read_flag(text: str) -> bool:
    word = text.strip().lower()
    if word not in ("y", "yes", "true", "1", "n", "no", "false", "0"):
        raise ValueError(f"must be Y, N, true or false, not {quoted(text)}")
    return word[0] in "yt1"


def _read_class(text: str) -> bool:
    """Return whether the message class means flash. The gateway ignores the other three."""
    if _read_number(text) not in range(4):
        raise ValueError(f"the message class must be 0 to 3, not {quoted(text)}")
    return int(text) == 0


def _read_time(text: str) -> datetime:
    digits = text.strip()
    try:
        if re.fullmatch("[0-9]{12}", digits):
            return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
        if "T" in digits:
            return datetime.fromisoformat(digits)
    except ValueError:
        pass
    raise ValueError(f"must be Oslo time as YYYYMMDDHHmm, not {quoted(text)}")


_NUMBER = Codec(str, _read_number)
_SET = Codec(str, lambda text: _read_number(text) or None)
_FLAG = Codec(lambda _: "Y", _read_flag)
_CLASS = Codec(lambda _: "0", _read_class)
_TIME = Codec(lambda when: f"{when:%Y%m%d%H%M}", _read_time)

# A field is written only when it is set: not None, 0 or False.
FIELDS = (
    Field("to", "ReceiverNumber", "RCV", "RCV"),
    Field("sender", "SenderNumber", "SND", "SND"),
    Field("receipt", "RequestReceipt", "RCPREQ", "RCPREQ", _FLAG),
    Field("ttl", "TimeToLive", "TTL", None, _NUMBER),
    Field("deliver_at", "DeliveryTime", "DELIVERYTIME", "DELIVERYTIME", _TIME),
    Field("flash", None, "CLASS", "CLASS", _CLASS),
    Field("replace", None, "REPLACE", "REPLACE", _SET),
    Field("tariff", "Tariff", "TARIFF", "TARIFF", _NUMBER),
    Field("service_code", "ServiceCode", "SERVICECODE", "SERVICECODE"),
    Field("cpa_tag", "CPATag", "CPATAG", None),
    Field("age_limit", None, "AGELIMIT", None, _NUMBER),
    Field("short_code", None, "SHORTCODE", None),
    Field("network", "Network", "NET", None),
    Field("session_data", "SessionData", "SD", "SD"),
    Field("affiliate", "AffiliateProgram", "AP", "AP"),
)
