"""What may be sent, to whom, and when. Each rule is a file, and is listed in `rulebook`."""

from pswsoap.rules.rule import Case, Delay, Moment, QuotaCounter, Refusal, summarise
from pswsoap.rules.rulebook import Refused, Rulebook, Rulebooks

__all__ = [
    "Case",
    "Delay",
    "Moment",
    "QuotaCounter",
    "Refusal",
    "Refused",
    "Rulebook",
    "Rulebooks",
    "summarise",
]
