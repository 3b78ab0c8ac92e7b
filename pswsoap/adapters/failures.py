"""Failed requests that tell the client more than whether their messages may have been taken."""

from pswsoap.errors import NotSent, OutcomeUnknown


class TooLarge(NotSent):
    """The host refused the size of the request, so a smaller one may pass."""


class Faulted(OutcomeUnknown):
    """A host may answer so after taking the messages, but also when the password is wrong."""


class Blamed(Faulted):
    """It also puts the blame on the caller. That proves nothing: WCF does so by default."""
