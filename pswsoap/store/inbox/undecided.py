# SHIM
from pswsoap.store.inbox import routing

IS_UNDECIDED, partners, decide = routing.IS_UNASSIGNED, routing.unassigned_partners, routing.assign
