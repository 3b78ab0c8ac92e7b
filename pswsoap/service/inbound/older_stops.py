# SHIM
from pswsoap.service.inbound.routing import apply_older_stops

catch_up = apply_older_stops
