"""What is asked about an uploaded file, and the answers. All of it passes between processes."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pswsoap.bulk.checking import Suspicion, Wording
from pswsoap.bulk.reading.source import Reading
from pswsoap.bulk.sending.history import Repeat
from pswsoap.settings import Settings


@dataclass(frozen=True)
class Approval:
    """The operator's word to send, after a review."""

    ticket: str
    """Names the review. However often it is approved, it makes one list."""
    fingerprint: str
    """Of the messages that were reviewed."""
    actor: str
    skips_bad: bool = False
    replaces: bool = False
    repeat: Repeat | None = None


@dataclass(frozen=True)
class Order:
    data: bytes = field(repr=False)
    name: str
    reading: Reading
    wording: Wording = field(repr=False)
    settings: Settings = field(repr=False)
    start_at: float | None = None
    approval: Approval | None = None


class Sample(NamedTuple):
    """The top of a list, as its cells are shown. It is enough to try a text on."""

    headings: list[str]
    rows: list[list[str]]
    to: int


class Rows(NamedTuple):
    """How many rows have something in common, and the first of them: row, receiver and words."""

    total: int
    first: list[tuple[int, str | None, str | None]]


@dataclass(frozen=True)
class Findings:
    description: str
    fingerprint: str
    going: Rows
    parts: int
    bad: Rows
    opted_out: Rows
    notes: list[str]
    forecast: list[str]
    sent_before: int
    """How many of the messages another list has sent, or is about to."""
    is_secret: bool
    """Then any text to the same person counts as the same message."""
    reworded: int
    """How many people got another text from an earlier version."""
    needs_repeat: bool
    """Only the operator can say whether to text those again."""
    replaced: list[int]
    """The unfinished lists of the same name."""
    resumes: int | None
    """The unfinished list of these very messages."""
    is_under_way: bool
    """The service has that list already."""


@dataclass
class Review:
    sample: Sample | None = None
    findings: Findings | None = None
    obstacle: str | None = None
    suspicions: set[Suspicion] = field(default_factory=set)
    """Those that stop the list or make rows bad, and that can be overruled."""
    list_id: int | None = None
    """Set once the service has the list."""
