"""From a table to messages."""

from pswsoap.bulk.checking import delimiters as bounds  # SHIM
from pswsoap.bulk.checking import invisibles as cleaning  # SHIM
from pswsoap.bulk.checking.opt_outs import OptOutFile, read_opt_outs
from pswsoap.bulk.checking.rows import Mailing, MessageOptions, Row, check
from pswsoap.bulk.checking.suspicions import SuspectList, Suspicion

__all__ = ["Mailing", "MessageOptions", "Row", "SuspectList", "Suspicion", "check"]
__all__ += ["OptOutFile", "read_opt_outs"]
__all__ += ["Wording", "bounds", "cleaning"]  # SHIM
Wording = MessageOptions  # SHIM
