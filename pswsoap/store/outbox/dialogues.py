# SHIM
# ruff: noqa
from pswsoap.store.outbox.reply_numbers import *
from pswsoap.store.outbox.reply_numbers import record_reply

answer = record_reply
