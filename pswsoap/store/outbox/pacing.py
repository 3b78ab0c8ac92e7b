# SHIM
# ruff: noqa
from pswsoap.store.outbox.rate_limit import RateLimit

Pace = RateLimit
