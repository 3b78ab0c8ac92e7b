"""The gateway's two polling interfaces, for both the server and the client."""

from pswsoap.adapters.polling.items import NO_MMS, Queue, UnreadableItem, read_flag

__all__ = ["NO_MMS", "Queue", "UnreadableItem", "read_flag"]

from pswsoap.model.events import OutgoingEvent  # SHIM

Item = OutgoingEvent  # SHIM
__all__ += ["Item"]  # SHIM
