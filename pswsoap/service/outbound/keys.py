"""A submission's key, by which its retries are known."""

import hashlib
import hmac
from collections.abc import Iterator, Sequence

from pswsoap.adapters.messages import Draft, Submission
from pswsoap.endpoints.http import Request
from pswsoap.errors import UnreadableInput
from pswsoap.settings import GatewaySettings, PartnerSettings
from pswsoap.store.outbox.retries import Key

_LONGEST = 200
_NOT_CONTENT = ("USER", "PW", "ID")


def key_of(
    submission: Submission, request: Request, partner: PartnerSettings, gateway: GatewaySettings
) -> Key | None:
    """A key that the partner gives comes first, so it can send the same twice on purpose."""
    for source, text in _given(request, partner):
        if name := _checked(text, source):
            return Key(name, content_digest(submission.drafts, partner, gateway), source=source)
    if partner.repeat_minutes:
        digest = content_digest(submission.drafts, partner, gateway)
        # No given key starts with a space.
        return Key(f" {digest}", seconds=partner.repeat_minutes * 60, source=None)
    return None


def content_digest(
    drafts: Sequence[Draft], partner: PartnerSettings, gateway: GatewaySettings
) -> str:
    """Of the values as they came, since a built message may be valid today and not tomorrow.

    This is all that a key stores about the content. For a secret text it is keyed with a password,
    which the store does not hold: from a plain digest, a short code could be found by trying.
    """
    content = [
        sorted(
            (name, value)
            for name, value in (*draft.fields.items(), *draft.fields.flaws.items())
            if value and name not in _NOT_CONTENT
        )
        for draft in drafts
    ]
    if partner.hides_text:
        password = partner.password_hash or partner.password or gateway.password
        key = password.get_secret_value() if password else ""
        return hmac.new(key.encode(errors="replace"), ascii(content).encode(), "sha256").hexdigest()
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def _given(request: Request, partner: PartnerSettings) -> Iterator[tuple[str, str]]:
    """Each place for a key and the text in it, the most deliberate first."""
    yield "IdempotencyKey", request.soap_headers.get("IdempotencyKey", "")
    yield "Idempotency-Key", request.headers.get("idempotency-key", "")
    if partner.message_id_is_key:
        yield "wsa:MessageID", request.soap_headers.get("MessageID", "")


def _checked(text: str, source: str) -> str:
    name = text.strip().strip('"').strip()
    if len(name) > _LONGEST or not name.isprintable():
        raise UnreadableInput(f"the {source} must be at most {_LONGEST} printable characters")
    return name
