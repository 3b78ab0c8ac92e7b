"""Calling the gateway."""

from pswsoap.client.client import Client
from pswsoap.settings import Route

__all__ = ["Client", "Route"]
