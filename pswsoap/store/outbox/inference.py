# SHIM
# ruff: noqa
from pswsoap.store.outbox.reconcile import *
