"""What may be sent, to whom, and when. Each rule is a file, and is listed in `rulebook`."""

from pswsoap.rules.rule import Case, Hold, Ledger, Moment, Refusal, summarise
from pswsoap.rules.rulebook import Refused, Rulebook, Rulebooks

__all__ = [
    "Case",
    "Hold",
    "Ledger",
    "Moment",
    "Refusal",
    "Refused",
    "Rulebook",
    "Rulebooks",
    "summarise",
]
