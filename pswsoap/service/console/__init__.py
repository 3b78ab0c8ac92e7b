"""The operator's console: pages rendered on the server, and served beside the endpoints."""

from pswsoap.service.console.app import Console
from pswsoap.service.console.backend import Backend, Handsets

__all__ = ["Backend", "Console", "Handsets"]
