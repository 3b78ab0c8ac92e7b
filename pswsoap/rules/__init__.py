"""What may be sent, to whom, and when. Each rule is a class, and is listed in `rulebook`."""

from pswsoap.rules.rule import Case, Delay, Moment, QuotaCounter, RuleRefusal, summarise
from pswsoap.rules.rulebook import Refused, Rulebook, Rulebooks

__all__ = [
    "Case",
    "Delay",
    "Moment",
    "QuotaCounter",
    "Refused",
    "RuleRefusal",
    "Rulebook",
    "Rulebooks",
    "summarise",
]
