"""Calling partners back with events."""

from pswsoap.push.blocking import BlockingPusher
from pswsoap.push.failures import Cause, Failure
from pswsoap.push.protocols import Parcel
from pswsoap.push.pusher import Pusher

__all__ = ["BlockingPusher", "Cause", "Failure", "Parcel", "Pusher"]
