"""Calling partners back with events."""

from pswsoap.push.pusher import Parcel, Pusher

__all__ = ["Parcel", "Pusher"]
