"""Calling partners back with events."""

from pswsoap.push.failures import FailureCause, PushFailure
from pswsoap.push.protocols import GATEWAY_PROTOCOLS
from pswsoap.push.pusher import BlockingPusher, Pusher

__all__ = ["GATEWAY_PROTOCOLS", "BlockingPusher", "FailureCause", "PushFailure", "Pusher"]
