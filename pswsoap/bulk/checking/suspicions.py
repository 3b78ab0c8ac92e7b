"""What looks like a mistake but may be meant. The person who sends the list can overrule each."""

from enum import StrEnum, auto

from pswsoap.errors import InvalidMessage, UnreadableInput


class Suspicion(StrEnum):
    QUOTES = auto()
    """A cell of several lines holds other rows."""
    SEPARATORS = auto()
    """A cell was cut at a separator."""
    PLACEHOLDERS = auto()
    """A column is named in a way that is not filled in."""
    LETTERS = auto()
    """Letters were garbled by a wrong encoding."""
    INVISIBLES = auto()
    """Invisible characters came in by accident. They are cleaned, and stop nothing."""


class SuspectList(UnreadableInput):
    """The words name no option, so that each desk can offer its own way to overrule it."""

    def __init__(self, suspicion: Suspicion, words: str) -> None:
        super().__init__(words)
        self.suspicion = suspicion


class SuspectRow(InvalidMessage):
    def __init__(self, suspicion: Suspicion, words: str) -> None:
        super().__init__("text", words)
        self.suspicion = suspicion
