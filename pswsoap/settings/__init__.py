"""Every section of the settings file, and the loader."""

from pswsoap.settings.destinations import Destination, OAuth
from pswsoap.settings.gateway import (
    AccountSettings,
    BaseRoute,
    ClientSettings,
    Connection,
    GatewaySettings,
    NetworkSettings,
    Route,
)
from pswsoap.settings.mylink import MyLinkSettings
from pswsoap.settings.number_ranges import NumberRange
from pswsoap.settings.partners import Delivery, PartnerSettings
from pswsoap.settings.policy import Policy
from pswsoap.settings.service import (
    LIST_PARTNER,
    ServerSettings,
    Settings,
    StoreSettings,
)
from pswsoap.settings.warnings import warnings_about

__all__ = [
    "LIST_PARTNER",
    "AccountSettings",
    "BaseRoute",
    "ClientSettings",
    "Connection",
    "Delivery",
    "Destination",
    "GatewaySettings",
    "MyLinkSettings",
    "NetworkSettings",
    "NumberRange",
    "OAuth",
    "PartnerSettings",
    "Policy",
    "Route",
    "ServerSettings",
    "Settings",
    "StoreSettings",
    "warnings_about",
]
