"""The gateway's two polling interfaces, as the one who serves them and the one who polls."""

from pswsoap.adapters.polling.items import Item, Queue, UnreadableItem, read_flag

__all__ = ["Item", "Queue", "UnreadableItem", "read_flag"]
