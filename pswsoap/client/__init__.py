"""Calling the gateway."""

from pswsoap.client.async_client import AsyncClient
from pswsoap.client.client import Client, RouteCheck
from pswsoap.client.routing import RouteHealth
from pswsoap.settings import GatewaySettings, Route

__all__ = ["AsyncClient", "Client", "GatewaySettings", "Route", "RouteCheck", "RouteHealth"]
