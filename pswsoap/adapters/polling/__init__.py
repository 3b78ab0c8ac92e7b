"""The gateway's two polling interfaces, for both the server and the client."""

from pswsoap.adapters.polling.items import NO_MMS, Queue, UnreadableItem, read_flag

__all__ = ["NO_MMS", "Queue", "UnreadableItem", "read_flag"]
