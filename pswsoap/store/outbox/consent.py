# SHIM
# ruff: noqa
from pswsoap.store.outbox.opt_outs import *
from pswsoap.store.outbox.opt_outs import applies_to, copy_to

binds, hand_on = applies_to, copy_to
