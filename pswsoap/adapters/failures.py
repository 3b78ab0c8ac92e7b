"""Failed requests that tell the client more than whether their messages may have been taken."""

from pswsoap.errors import NotSent, OutcomeUnknown


class TooLarge(NotSent):
    """The host refused the size of the request, so a smaller one may pass."""


class BatchRefused(NotSent):
    """The host refused the whole request for what a message holds, so the others may pass."""


class Faulted(OutcomeUnknown):
    """An error that may have come after the messages were taken, and is likely to come again.

    A SOAP fault is one, and may also stand for a wrong password.
    """


class Blamed(Faulted):
    """A fault that blames the caller. That proves nothing, since WCF does so by default."""
