"""Making a peer's words fit to show and to store. They may echo the request, at any length."""

import re
from urllib.parse import quote_plus
from xml.sax.saxutils import escape

from pswsoap.model.text import UNSENDABLE

_MOST_WORDS = 500
_MOST_REFERENCE = 200
# By its place in the request, since an echo that was cut short holds only part of the password.
_ECHOED_FIELD = re.compile(r"(?<=\bPW=)[^&\s]+|(?<=<PW>)[^<]+|(?<=[<:]password>)[^<]+")


def redacted(words: str, *secrets: str) -> str:
    """Return one short line, without the secrets in any of the spellings that they are sent in."""
    if words in ("", "OK"):
        return words
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= 4:  # blanking a shorter one would spell it out through ordinary words
            for spelling in _spellings(secret):
                words = words.replace(spelling, "***")
    line = " ".join(_ECHOED_FIELD.sub("***", words[:_MOST_WORDS]).split())
    return UNSENDABLE.sub("?", line)


def usable_reference(reference: str | None) -> str | None:
    """Drop a reference that no report could quote. It might keep its result out of a store."""
    if reference and len(reference) <= _MOST_REFERENCE and reference.isprintable():
        return reference
    return None


def _spellings(secret: str) -> tuple[str, ...]:
    in_latin1 = quote_plus(secret, encoding="latin-1", errors="replace")
    return escape(secret), quote_plus(secret), in_latin1, secret
