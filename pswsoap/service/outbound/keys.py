"""Finding a submission's idempotency key, by which its retries are known."""

import hashlib
import hmac
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pswsoap.adapters.drafts import Draft, Submission
from pswsoap.endpoints.http import Request
from pswsoap.errors import InvalidMessage, UnreadableInput
from pswsoap.settings import PartnerSettings, Settings
from pswsoap.store.outbox.idempotency import IdempotencyKey

_LONGEST = 200


def key_of(
    submission: Submission,
    request: Request,
    name: str,
    settings: Settings,
    client_references: Sequence[str | None],
) -> IdempotencyKey | None:
    """Return the request's key. One that the partner gives lets it send the same text twice.

    A retry under such a key may come by another interface. Stores from before format 0012 know it
    by its fields as they came, and so does `repeat_minutes`, where any difference counts.

    `client_references` has one for each draft: what was given beside the draft's own fields.
    """
    partner, drafts = settings.partners[name], submission.drafts
    for source, text in _given(request, partner):
        if given := _checked(text, source):
            digest, forms = _digests([*map(_normalised, drafts, client_references)], name, settings)
            _, older_forms = _digests([*map(_as_sent, drafts)], name, settings)
            return IdempotencyKey(given, digest, source=source, forms=forms + older_forms)
    if partner.repeat_minutes:
        digest, forms = _digests([*map(_as_sent, drafts, client_references)], name, settings)
        return IdempotencyKey.of_content(digest, forms, partner.repeat_minutes * 60)
    return None


def may_be_retry(request: Request, partner: PartnerSettings) -> bool:
    """Whether the request has a key, so that only the store can say if it was taken before."""
    return bool(partner.repeat_minutes) or any(text.strip() for _, text in _given(request, partner))


def _digests(
    values: Sequence[object], name: str, settings: Settings
) -> tuple[str, tuple[str, ...]]:
    """Return the digest to store, and every form in which other settings may have stored it.

    This is all that a key stores about the content. For a secret text it is keyed with a password,
    which the store does not hold: from a plain digest, a short code could be found by trying.
    """
    content = ascii(values).encode()
    plain = hashlib.sha256(content).hexdigest()
    keyed = [
        hmac.digest(key.get_secret_value().encode(errors="replace"), content, "sha256").hex()
        for key in settings.digest_keys(name)
    ]
    return keyed[0] if settings.partners[name].hides_text else plain, (plain, *keyed)


def _normalised(draft: Draft, client_reference: str | None) -> object:
    """Return what a draft asks for, unchecked: it may be valid today and not tomorrow."""
    try:
        return _content(draft.normalised().items(), client_reference)
    except InvalidMessage:
        return _as_sent(draft, client_reference)


def _as_sent(draft: Draft, client_reference: str | None = None) -> object:
    return _content(draft.as_sent(), client_reference)


def _content(fields: Iterable[tuple[str, Any]], client_reference: str | None) -> object:
    """Return what is digested of a message. With no client reference, it is the fields alone."""
    return sorted([*fields, ("client_reference", client_reference)] if client_reference else fields)


def _given(request: Request, partner: PartnerSettings) -> Iterator[tuple[str, str]]:
    """Yield each header that may hold a key, and its text, the most deliberate first."""
    yield "IdempotencyKey", request.soap_headers.get("IdempotencyKey", "")
    yield "Idempotency-Key", request.headers.get("idempotency-key", "")
    if partner.message_id_is_key:
        yield "wsa:MessageID", request.soap_headers.get("MessageID", "")


def _checked(text: str, source: str) -> str:
    name = text.strip().strip('"').strip()
    if len(name) > _LONGEST or not name.isprintable():
        raise UnreadableInput(f"the {source} must be at most {_LONGEST} printable characters")
    return name
