"""From a table to messages."""

from pswsoap.bulk.checking.rows import Mailing, Row, Wording, check
from pswsoap.bulk.checking.suspicions import SuspectList, Suspicion

__all__ = ["Mailing", "Row", "SuspectList", "Suspicion", "Wording", "check"]
