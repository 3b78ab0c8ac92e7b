"""Calling partners back with events."""

from pswsoap.push.blocking import BlockingPusher
from pswsoap.push.failures import Cause, Failure
from pswsoap.push.protocols import GATEWAY_PROTOCOLS, Parcel
from pswsoap.push.pusher import Pusher

__all__ = ["GATEWAY_PROTOCOLS", "BlockingPusher", "Cause", "Failure", "Parcel", "Pusher"]
