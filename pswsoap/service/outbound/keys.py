"""A submission's key, by which its retries are known."""

import hashlib
import hmac
from collections.abc import Iterator, Sequence

from pswsoap.adapters.messages import Draft, Submission
from pswsoap.endpoints.http import Request
from pswsoap.errors import UnreadableInput
from pswsoap.settings import PartnerSettings, Settings
from pswsoap.store.outbox.retries import Key

_LONGEST = 200
_NOT_CONTENT = ("USER", "PW", "ID")


def key_of(submission: Submission, request: Request, name: str, settings: Settings) -> Key | None:
    """A key that the partner gives comes first, so it can send the same twice on purpose."""
    partner = settings.partners[name]
    for source, text in _given(request, partner):
        if given := _checked(text, source):
            digest, forms = _digests(submission.drafts, name, settings)
            return Key(given, digest, source=source, forms=forms)
    if partner.repeat_minutes:
        digest, forms = _digests(submission.drafts, name, settings)
        return Key.of_content(digest, forms, partner.repeat_minutes * 60)
    return None


def _digests(drafts: Sequence[Draft], name: str, settings: Settings) -> tuple[str, tuple[str, ...]]:
    """The digest to store, and every form in which other settings may have stored it.

    This is all that a key stores about the content. For a secret text it is keyed with a password,
    which the store does not hold: from a plain digest, a short code could be found by trying.
    """
    content = _content(drafts)
    plain = hashlib.sha256(content).hexdigest()
    keyed = [
        hmac.digest(key.get_secret_value().encode(errors="replace"), content, "sha256").hex()
        for key in settings.digest_keys(name)
    ]
    return keyed[0] if settings.partners[name].hides_text else plain, (plain, *keyed)


def _content(drafts: Sequence[Draft]) -> bytes:
    """The values as they came, since a built message may be valid today and not tomorrow."""
    content = [
        sorted(
            (name, value)
            for name, value in (*draft.fields.items(), *draft.fields.flaws.items())
            if value and name not in _NOT_CONTENT
        )
        for draft in drafts
    ]
    return ascii(content).encode()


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
