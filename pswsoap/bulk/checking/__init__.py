"""Turns a table into messages, and finds what is wrong with its rows."""

from pswsoap.bulk.checking.opt_outs import OptOutFile, read_opt_outs
from pswsoap.bulk.checking.rows import Mailing, MessageOptions, Row, check
from pswsoap.bulk.checking.suspicions import SuspectList, Suspicion

__all__ = ["Mailing", "MessageOptions", "Row", "SuspectList", "Suspicion", "check"]
__all__ += ["OptOutFile", "read_opt_outs"]
