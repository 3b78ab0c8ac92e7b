"""The providers that an account can be with, each in a folder, behind one interface."""

from pswsoap.providers.base import Provider, Transport
from pswsoap.providers.mylink import MYLINK
from pswsoap.providers.pswincom import PSWINCOM

__all__ = ["PROVIDERS", "Provider", "Transport"]

PROVIDERS: dict[str, Provider] = {"pswincom": PSWINCOM, "mylink": MYLINK}
"""By the `provider` setting."""
