"""Idempotency keys: a request's results are kept under its key, so that a retry sends nothing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from sqlalchemy import Connection, delete, select

from pswsoap.model import Outcome
from pswsoap.model.results import ErrorCode, SubmitResult
from pswsoap.store.database import rowsets
from pswsoap.store.database.schema import idempotency, messages
from pswsoap.store.database.sql import chunks, from_json, lock, to_json, unindexed
from pswsoap.store.statuses import Status

KEY_SECONDS = 7 * 24 * 3600

_UNNAMED = " "  # which no given key starts with
_c = idempotency.c
_WITHDRAWN = select(messages.c.reference).where(
    rowsets.among(messages.c.reference, "references"),
    messages.c.withdrawn,
    unindexed(messages.c.status) == Status.CANCELLED.value,  # a late answer may have accepted it
)


@dataclass(frozen=True)
class IdempotencyKey:
    """What a request has in common with its retries."""

    name: str
    digest: str = ""
    """A digest of the content, to tell a retry from another request under the same name."""
    seconds: float = KEY_SECONDS
    """How long the first results are kept. A retry does not prolong it."""
    source: str | None = "Idempotency-Key"
    """The header that gave the name. None if there was none, and the content's digest is used."""
    forms: tuple[str, ...] = field(default=(), repr=False)
    """Every digest that this content may have been stored with, under any settings.

    The first does not depend on the settings.
    """

    @classmethod
    def of_content(cls, digest: str, forms: tuple[str, ...], seconds: float) -> Self:
        """Return the key of a request that gives none, and is known by its content."""
        return cls(_UNNAMED + digest, seconds=seconds, source=None, forms=forms)

    @property
    def names(self) -> list[str]:
        """The names that earlier results may be kept under."""
        if self.source or not self.forms:
            return [self.name]
        return [_UNNAMED + form for form in self.forms]


class Results(list[SubmitResult]):
    """A request's results, one for each of its messages."""

    rows: Mapping[str, Mapping[str, Any]] = {}
    """The rows that their commit has written, by reference."""


class CachedResults(Results):
    """The results that a retry gets: those of the first request with its key."""

    withdrawn: Sequence[int] = ()
    """The indexes of the messages that are to be taken anew, since the partner has cancelled them.

    Only a request with no key of its own has any: it may be a new request that looks the same.
    """


class ResultCache:
    """The results kept under some keys. The keys stay locked until the transaction ends."""

    def __init__(
        self, connection: Connection, keys: Iterable[tuple[str, IdempotencyKey]], now: float
    ) -> None:
        self._connection = connection
        self._now = now
        self._known: dict[tuple[str, str], dict[str, Any]] = {}
        self._new: dict[tuple[str, str], dict[str, Any]] = {}
        names: dict[str, list[str]] = {}
        # In one order on every node, or two of them could wait for each other.
        for partner, aliases in sorted({(partner, tuple(key.names)) for partner, key in keys}):
            lock(connection, f"key {partner} {aliases[0]}")
            names.setdefault(partner, []).extend(aliases)
        for partner, theirs in names.items():
            for chunk in chunks(theirs):
                self._load(partner, chunk)

    def earlier(self, partner: str, key: IdempotencyKey, count: int) -> Results | None:
        """Return the results for a request of `count` messages, or None if its key is new."""
        row = next(filter(None, (self._known.get((partner, name)) for name in key.names)), None)
        if row is None:
            return None
        if row["digest"] not in (key.digest, *key.forms):
            words = f"This {key.source} has been used for a request with other content."
            return Results(
                [SubmitResult(Outcome.REJECTED, None, words, ErrorCode.KEY_REUSED)] * count
            )
        kept = from_json(row["verdicts"])
        cached = CachedResults(SubmitResult(Outcome(outcome), *rest) for outcome, *rest in kept)
        if not key.source:
            references = [each.reference for each in cached if each.reference]
            gone = set(self._connection.scalars(_WITHDRAWN, {"references": references}))
            cached.withdrawn = [i for i, each in enumerate(cached) if each.reference in gone]
        return cached

    def keep(self, partner: str, key: IdempotencyKey, results: Sequence[SubmitResult]) -> None:
        """Keep a request's results, in place of any earlier ones.

        A request with no key of its own that was wholly refused is not kept, since the cause may
        have been mended by the next try.
        """
        if key.source or any(each.outcome is Outcome.ACCEPTED for each in results):
            if replaced := [name for name in key.names if self._known.pop((partner, name), None)]:
                theirs = delete(idempotency).filter_by(partner=partner)
                self._connection.execute(theirs.where(_c.key.in_(replaced)))
            self._new[partner, key.name] = self._known[partner, key.name] = {
                "key": key.name,
                "partner": partner,
                "digest": key.digest,
                "verdicts": to_json([*map(_stored, results)]),
                "created_at": self._now,
                "expires_at": self._now + key.seconds,
            }

    def write(self) -> None:
        """Write what has been kept."""
        if self._new:
            rowsets.insert(self._connection, idempotency, [*self._new.values()])

    def _load(self, partner: str, names: Sequence[str]) -> None:
        named = (_c.partner == partner, _c.key.in_(names))
        rows = self._connection.execute(select(idempotency).where(*named)).all()
        live = [row for row in rows if row.expires_at > self._now]
        self._known |= {(partner, row.key): row._asdict() for row in live}
        if len(live) < len(rows):
            self._connection.execute(delete(idempotency).where(*named, _c.expires_at <= self._now))


def _stored(result: SubmitResult) -> tuple[str | None, ...]:
    values = result.outcome, result.reference, result.detail
    return (*values, result.code) if result.code else values
