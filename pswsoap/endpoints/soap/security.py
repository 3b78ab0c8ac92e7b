"""WS-Security: a UsernameToken and a Timestamp. Signatures and encryption are refused."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from pswsoap.adapters.reader import Document, Element, charset, name_of
from pswsoap.adapters.reader.mime import read_base64
from pswsoap.adapters.soap import WSSE, WSU
from pswsoap.endpoints.credentials import TOKEN_SECONDS, Credentials
from pswsoap.endpoints.soap.faults import EnvelopeRefused, SoapFault, Subcode
from pswsoap.errors import UnreadableInput, quoted

_FRESH = timedelta(seconds=TOKEN_SECONDS)
_SUPPORTED = ("USERNAMETOKEN", "TIMESTAMP")
_CRYPTOGRAPHY = ("SIGNATURE", "ENCRYPTEDKEY", "ENCRYPTEDDATA", "ENCRYPTEDHEADER", "REFERENCELIST")
_PREFIX = r"(?:[\w.\-]{1,40}:)?"
_TOKEN_TAG = re.compile(rf"</?{_PREFIX}UsernameToken\b[^<>]*+>", re.IGNORECASE)
_BODY_TAG = re.compile(rf"<{_PREFIX}Body\b", re.IGNORECASE)

BLOCK = f"{{{WSSE}}}Security"
FAILED_AUTHENTICATION = Subcode("wsse", WSSE, "FailedAuthentication")


class Security:
    """A request's WS-Security blocks."""

    def __init__(self, document: Document, blocks: Sequence[Element]) -> None:
        self._document = document
        self._parts = [part for block in blocks for part in block]

    def token(self) -> Credentials | None:
        token = self._only("USERNAMETOKEN")
        if token is None:
            return None
        try:
            return self._read_token(token)
        except UnreadableInput as error:
            raise _refusal("InvalidSecurityToken", f"in the UsernameToken, {error}") from None

    def check(self, *, is_mandatory: bool) -> None:
        """Refuse what is not supported, and a Timestamp or token that is not fresh."""
        refuse_cryptography(self._parts)
        for part in self._parts:
            if is_mandatory and name_of(part) not in _SUPPORTED:
                name = quoted(str(part.tag).rpartition("}")[2])
                words = f"{name} is not supported; send a UsernameToken, a Timestamp, or both"
                raise _refusal("UnsupportedSecurityToken", words)
        self._check_times("Timestamp", may_expire=True)
        self._check_times("UsernameToken", may_expire=False)

    def for_answer(self) -> str:
        """Write a Timestamp, which WCF insists on. With mustUnderstand, others would throw."""
        now = datetime.now(UTC)
        return (
            f'<wsse:Security xmlns:wsse="{WSSE}" xmlns:wsu="{WSU}"><wsu:Timestamp wsu:Id="_0">'
            f"<wsu:Created>{_write_time(now)}</wsu:Created>"
            f"<wsu:Expires>{_write_time(now + _FRESH)}</wsu:Expires>"
            "</wsu:Timestamp></wsse:Security>"
        )

    def _only(self, name: str) -> Element | None:
        found = [part for part in self._parts if name_of(part) == name]
        if len(found) > 1:
            raise _refusal("InvalidSecurity", f"the Security header has {name} {len(found)} times")
        return found[0] if found else None

    def _read_token(self, token: Element) -> Credentials:
        fields = self._document.fields(token)
        given = Credentials(fields.word("USERNAME"), created=fields.word("CREATED"))
        given.nonce = read_base64(fields.word("NONCE"), "Nonce")
        password = self._document.child(token, "PASSWORD")
        kind = "" if password is None else self._document.attribute(password, "TYPE")
        if not kind or kind.endswith("PasswordText"):
            given.password = fields.word("PASSWORD")
        elif not kind.endswith("PasswordDigest"):
            raise UnreadableInput("the Password's Type must be PasswordText or PasswordDigest")
        elif given.nonce and given.created:
            given.digest = read_base64(fields.word("PASSWORD"), "the digest")
        else:
            raise UnreadableInput("a PasswordDigest needs a Nonce and a Created")
        return given

    def _check_times(self, name: str, *, may_expire: bool) -> None:
        """Refuse a part that is from the future, or has expired.

        A token cannot name its own end, since its nonce is remembered only for so long.
        """
        fields, now = self._document.fields(self._only(name.upper())), datetime.now(UTC)
        created = _read_time(fields.word("CREATED"))
        expires = _read_time(fields.word("EXPIRES")) if may_expire else None
        clock = f"the time here is {_write_time(now)}"
        if created and created > now + _FRESH:
            raise _refusal("InvalidSecurity", f"the {name} is from the future; {clock}")
        if (expires < now) if expires else (created and created < now - _FRESH):
            raise _refusal("MessageExpired", f"the {name} has expired; {clock}")


def refuse_cryptography(elements: Sequence[Element]) -> None:
    """Refuse signatures and encryption. Ignoring one would let its sender think it was checked."""
    if any(name_of(element) in _CRYPTOGRAPHY for element in elements):
        words = "signed and encrypted messages are not supported; use TLS and a UsernameToken"
        raise _refusal("UnsupportedSecurityToken", words)


def without_token(body: bytes) -> bytes:
    """Return a request's bytes without its UsernameToken, which holds a password."""
    codec = charset.wide_codec(body)
    if not codec and b"usernametoken" not in body.lower():
        return body
    text = body.decode(codec or "latin-1", "replace")
    start_of_body = _BODY_TAG.search(text)
    tags = list(_TOKEN_TAG.finditer(text, 0, start_of_body.start() if start_of_body else len(text)))
    if len(tags) < 2:
        return body
    return (text[: tags[0].start()] + text[tags[-1].end() :]).encode(codec or "latin-1")


def _read_time(text: str) -> datetime | None:
    if not text:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        words = f"{quoted(text)} is not a time like 2030-05-17T08:00:00Z"
        raise _refusal("InvalidSecurity", words) from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _write_time(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _refusal(code: str, words: str) -> EnvelopeRefused:
    return EnvelopeRefused(SoapFault(words, subcode=Subcode("wsse", WSSE, code)))
