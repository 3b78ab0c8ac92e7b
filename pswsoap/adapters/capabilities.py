"""What each format can carry. Routing asks here, and the docs are held to it by a test."""

from collections.abc import Sequence

from pswsoap.adapters.fields import FIELDS, WIRE_FORMATS, WireFormat
from pswsoap.errors import UnsupportedField
from pswsoap.model import Message, WapPush

# A format carries a type if it names the type and has room for the content in a way that the
# specifications describe. Only the form names service loads, and says where a logo's network code
# and a picture's text go.
KINDS: dict[str, tuple[WireFormat, ...]] = {
    "sms": ("soap", "xml", "form"),
    "mms": ("soap", "xml"),
    "wap_push": ("soap", "form"),
    "wap_service_load": ("form",),
    "vcard": ("soap", "xml", "form"),
    "vcalendar": ("soap", "xml", "form"),
    "ringtone": ("soap", "xml", "form"),
    "operator_logo": ("form",),
    "caller_group_graphic": ("soap", "xml", "form"),
    "picture": ("form",),
    "raw_binary": ("soap", "xml", "form"),
    "ota_bookmark": ("soap", "form"),
    "ota_settings": ("soap", "form"),
}

# Options that a format has a name for, but not in this kind of message.
_LEFT_OUT: dict[tuple[str, WireFormat], set[str]] = {
    ("wap_push", "soap"): {"service_code"},
    ("mms", "soap"): {"deliver_at", "service_code"},
    ("mms", "xml"): {
        *("ttl", "deliver_at", "flash", "replace"),
        *("service_code", "cpa_tag", "age_limit", "short_code"),
    },
}

# What only an <si> document has room for. SOAP takes a WAP push as a URL and a description.
_SI_ONLY = ("action", "id", "created", "expires")

LACKS: dict[tuple[str, WireFormat], tuple[str, ...]] = {
    (kind, wire_format): tuple(
        field.attribute
        for field in FIELDS
        if not field.name(wire_format) or field.attribute in _LEFT_OUT.get((kind, wire_format), ())
    )
    for kind, formats in KINDS.items()
    for wire_format in formats
}


def obstacle(wire_format: WireFormat, message: Message) -> str | None:
    """Name the field that keeps a message off a format, or "kind". None if it fits."""
    lacks = LACKS.get((message.kind, wire_format))
    if lacks is None:
        return "kind"
    values = message.__dict__
    for attribute in lacks:
        if values[attribute]:
            return attribute
    if wire_format == "soap" and isinstance(message, WapPush):
        changed = (each for each in _SI_ONLY if getattr(message, each) != getattr(WapPush, each))
        return next(changed, None)
    return None


def require(formats: Sequence[WireFormat], message: Message) -> None:
    """Raise `UnsupportedField` unless one of the formats can carry the message."""
    for wire_format in formats:
        if not obstacle(wire_format, message):
            return
    raise no_fit(formats, message)


def no_fit(formats: Sequence[WireFormat], message: Message) -> UnsupportedField:
    """Build the error for a message that none of these formats can carry."""
    obstacles = {wire_format: obstacle(wire_format, message) or "" for wire_format in formats}
    reasons = [
        f"{wire_format} cannot carry {message.kind if field == 'kind' else field}"
        for wire_format, field in obstacles.items()
    ]
    others = [wire_format for wire_format in WIRE_FORMATS if not obstacle(wire_format, message)]
    advice = f"add a route by {' or '.join(others)}" if others else "no interface carries this mix"
    field = next((field for field in obstacles.values() if field != "kind"), "kind")
    return UnsupportedField(field, f"{', '.join(reasons)}; {advice}")
