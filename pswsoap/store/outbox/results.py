# SHIM
# ruff: noqa
from pswsoap.store.outbox.settlement import *
