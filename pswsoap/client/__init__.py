"""Outgoing calls: submissions to the gateway, and callbacks to whoever receives them."""

from pswsoap.client.client import Client
from pswsoap.client.settings import Route

__all__ = ["Client", "Route"]
