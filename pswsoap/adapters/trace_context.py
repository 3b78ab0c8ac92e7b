"""The `traceparent` header of W3C Trace Context: reading one, and continuing its trace."""

import re
import secrets

HTTP_HEADER = "traceparent"

_TRACEPARENT = re.compile(
    r"(?!ff)(?P<version>[0-9a-f]{2})"
    r"-(?!0{32})(?P<trace>[0-9a-f]{32})"
    r"-(?!0{16})(?P<parent>[0-9a-f]{16})"
    r"-(?P<flags>[0-9a-f]{2})"
    r"(?P<more>-[^,]*)?"  # a comma would join two headers, of which neither can be trusted
)
_KNOWN_FLAGS = 0b11  # "sampled", and Level 2's "random trace id". The others must be sent as 0


def read(header: str) -> str | None:
    """Return a `traceparent` in the form of version 00, or None if it is malformed.

    Only a later version may have more fields, and they are dropped.
    """
    found = _TRACEPARENT.fullmatch(header.strip(" \t"))
    if not found or (found["more"] and found["version"] == "00"):
        return None
    return f"00-{found['trace']}-{found['parent']}-{int(found['flags'], 16) & _KNOWN_FLAGS:02x}"


def continued(traceparent: str) -> str:
    """Return the header for a new request in the same trace: it has a parent id of its own."""
    version, trace, _, flags = traceparent.split("-")
    return f"{version}-{trace}-{1 + secrets.randbelow(2**64 - 1):016x}-{flags}"
