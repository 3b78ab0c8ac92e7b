"""Which certificates a request to another server trusts."""

import os
import ssl
from pathlib import Path

import certifi

from pswsoap.settings import NetworkSettings
from pswsoap.settings.certificates import disable_strict_x509


def public_bundle() -> Path:
    return Path(certifi.where())


def ca_bundle(settings: NetworkSettings) -> Path:
    """Return the file or folder of the authorities to trust."""
    return Path(settings.ca_bundle or os.environ.get("REQUESTS_CA_BUNDLE") or public_bundle())


def client_context(bundle: Path) -> ssl.SSLContext:
    """Build a context that trusts only these authorities."""
    if bundle.is_dir():
        return disable_strict_x509(ssl.create_default_context(capath=bundle))
    return disable_strict_x509(ssl.create_default_context(cafile=bundle))
