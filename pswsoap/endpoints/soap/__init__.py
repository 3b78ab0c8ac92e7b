"""The spyne services."""

from pswsoap.endpoints.soap.compat import prepare_spyne

prepare_spyne()
