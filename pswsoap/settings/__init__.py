"""Every section of the settings file, and the loader."""

from pswsoap.settings.destinations import Destination, OAuth
from pswsoap.settings.gateway import ClientSettings, Connection, GatewaySettings, Route
from pswsoap.settings.number_ranges import NumberRange
from pswsoap.settings.policy import Policy
from pswsoap.settings.service import (
    LIST_PARTNER,
    Delivery,
    PartnerSettings,
    ServerSettings,
    Settings,
    StoreSettings,
)

__all__ = [
    "LIST_PARTNER",
    "ClientSettings",
    "Connection",
    "Delivery",
    "Destination",
    "GatewaySettings",
    "NumberRange",
    "OAuth",
    "PartnerSettings",
    "Policy",
    "Route",
    "ServerSettings",
    "Settings",
    "StoreSettings",
]
