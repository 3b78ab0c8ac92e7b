"""Calling the gateway."""

from pswsoap.client.async_client import AsyncClient
from pswsoap.client.client import Client, RouteCheck
from pswsoap.client.routing import RouteHealth
from pswsoap.settings import GatewaySettings, MyLinkSettings, Route

__all__ = [
    "AsyncClient",
    "Client",
    "GatewaySettings",
    "MyLinkSettings",
    "Route",
    "RouteCheck",
    "RouteHealth",
]
