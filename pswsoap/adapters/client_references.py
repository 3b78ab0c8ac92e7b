"""The client reference, which is a partner's own id for a message: its check and its header."""

import re
from urllib.parse import quote, unquote

from pswsoap.errors import UnreadableInput

HTTP_HEADER = "Pswsoap-Client-Reference"
LONGEST = 200

_ESCAPED = "UTF-8''"  # as in RFC 8187
_UNFIT = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # for a header, or for XML


def checked(text: str) -> str | None:
    """Return a client reference without the spaces around it, or None if it is empty.

    Raises `UnreadableInput` for one that could not be given back unaltered.
    """
    reference = text.strip()
    if len(reference) > LONGEST or _UNFIT.search(reference):
        raise UnreadableInput(
            f"a client reference must be at most {LONGEST} characters, with no control character"
        )
    return reference or None


def write_header(reference: str) -> str:
    """Write the HTTP header's value. Plain ASCII stays as it is, and the rest is escaped."""
    if reference.isascii() and not _is_escaped(reference):
        return reference
    return _ESCAPED + quote(reference, safe="")


def read_header(value: str) -> str:
    """Read the HTTP header's value, which a server has decoded as Latin-1.

    Besides the escaped form, it takes raw UTF-8, as curl sends it, and raw Latin-1, as Java does.
    """
    if _is_escaped(value):
        try:
            return unquote(value[len(_ESCAPED) :], errors="strict")
        except UnicodeError:
            raise UnreadableInput(f"the escapes in {HTTP_HEADER} are not UTF-8") from None
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value


def _is_escaped(value: str) -> bool:
    return value.upper().startswith(_ESCAPED)
