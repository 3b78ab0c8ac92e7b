"""Failed requests that tell the client more than whether their messages may have been taken."""

from pswsoap.errors import NotSent, OutcomeUnknown


class TooLarge(NotSent):
    """The host refused the size of the request, so a smaller one may pass."""


class Faulted(OutcomeUnknown):
    """A SOAP fault. The host may have taken the messages, or the password may be wrong."""


class Blamed(Faulted):
    """A fault that blames the caller. That proves nothing, since WCF does so by default."""
