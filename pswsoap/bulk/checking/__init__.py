"""From a table to messages."""

from pswsoap.bulk.checking.rows import Mailing, Row, Wording, check

__all__ = ["Mailing", "Row", "Wording", "check"]
