"""Messages: taken in, sent, and matched with their reports."""

from pswsoap.store.outbox.intake import SubmitRequest, submit
from pswsoap.store.outbox.intervention import cancel, resend

__all__ = ["SubmitRequest", "cancel", "resend", "submit"]
