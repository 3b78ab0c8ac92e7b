# SHIM
from pswsoap.store.inbox.channels import end_suspensions

reopen = end_suspensions
