# SHIM
# ruff: noqa
from pswsoap.store.blocking import ORDERED_STATUSES, unblock_next

STATUSES, advance = ORDERED_STATUSES, unblock_next
