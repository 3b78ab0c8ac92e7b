"""Calling the gateway."""

from pswsoap.client.async_client import AsyncClient
from pswsoap.client.client import Client
from pswsoap.settings import Route

__all__ = ["AsyncClient", "Client", "Route"]
