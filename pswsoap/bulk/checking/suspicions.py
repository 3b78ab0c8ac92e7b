"""What looks like a mistake in a list, but may be meant. The user can overrule each kind."""

from enum import StrEnum, auto
from typing import NamedTuple

from pswsoap.errors import UnreadableInput


class Suspicion(StrEnum):
    QUOTES = auto()
    """A cell of several lines holds other rows."""
    SEPARATORS = auto()
    """A cell was cut at a separator."""
    PLACEHOLDERS = auto()
    """Something stands in for a value, and is not filled in."""
    LETTERS = auto()
    """Letters were garbled by a wrong encoding."""
    INVISIBLES = auto()
    """Invisible characters came in by accident. They are cleaned, and stop nothing."""


class Anomaly(NamedTuple):
    """One sign of a mistake."""

    suspicion: Suspicion
    words: str
    is_evidence: bool = True
    """A right file would not show it, so it stops its row or list. Otherwise it is a remark."""


class SuspectList(UnreadableInput):
    """An anomaly that stops the whole list. The caller tells the user how to overrule it."""

    def __init__(self, suspicion: Suspicion, words: str) -> None:
        super().__init__(words)
        self.suspicion = suspicion
