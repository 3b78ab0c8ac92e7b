# SHIM
# ruff: noqa
from pswsoap.store.outbox.rejection_breaker import RejectionBreaker

Streak = RejectionBreaker
