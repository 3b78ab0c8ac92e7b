"""What each interface can carry. Routing asks here, and the docs are held to it by a test."""

from collections.abc import Sequence

from pswsoap.adapters.fields import FIELDS, INTERFACES, Interface
from pswsoap.errors import UnsupportedField
from pswsoap.model import Message, WapPush

# An interface carries a type if it names the type and has room for the content in a way that the
# specifications describe. Only the form names service loads, and says where a logo's network code
# and a picture's text go.
KINDS: dict[str, tuple[Interface, ...]] = {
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

# Options that an interface has a name for, but not in this kind of message.
_LEFT_OUT: dict[tuple[str, Interface], set[str]] = {
    ("wap_push", "soap"): {"service_code"},
    ("mms", "soap"): {"deliver_at", "service_code"},
    ("mms", "xml"): {
        *("ttl", "deliver_at", "flash", "replace"),
        *("service_code", "cpa_tag", "age_limit", "short_code"),
    },
}

# What only an <si> document has room for. SOAP takes a WAP push as a URL and a description.
_SI_ONLY = ("action", "id", "created", "expires")

LACKS: dict[tuple[str, Interface], tuple[str, ...]] = {
    (kind, interface): tuple(
        field.attribute
        for field in FIELDS
        if not field.name(interface) or field.attribute in _LEFT_OUT.get((kind, interface), ())
    )
    for kind, interfaces in KINDS.items()
    for interface in interfaces
}


def obstacle(interface: Interface, message: Message) -> str | None:
    """Name the field that keeps a message off an interface, or "kind". None if it fits."""
    lacks = LACKS.get((message.kind, interface))
    if lacks is None:
        return "kind"
    for attribute in lacks:
        if getattr(message, attribute):
            return attribute
    if interface == "soap" and isinstance(message, WapPush):
        changed = (each for each in _SI_ONLY if getattr(message, each) != getattr(WapPush, each))
        return next(changed, None)
    return None


def require(interfaces: Sequence[Interface], message: Message) -> None:
    """Raise unless one of them can carry it."""
    for interface in interfaces:
        if not obstacle(interface, message):
            return
    raise no_fit(interfaces, message)


def no_fit(interfaces: Sequence[Interface], message: Message) -> UnsupportedField:
    """The error for a message that none of these interfaces can carry."""
    obstacles = {interface: obstacle(interface, message) or "" for interface in interfaces}
    reasons = [
        f"{interface} cannot carry {message.kind if field == 'kind' else field}"
        for interface, field in obstacles.items()
    ]
    others = [interface for interface in INTERFACES if not obstacle(interface, message)]
    advice = f"add a route by {' or '.join(others)}" if others else "no interface carries this mix"
    field = next((field for field in obstacles.values() if field != "kind"), "kind")
    return UnsupportedField(field, f"{', '.join(reasons)}; {advice}")
