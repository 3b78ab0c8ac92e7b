"""The operator's console: pages rendered on the server, and served beside the endpoints."""

from pswsoap.console.app import Console

__all__ = ["Console"]
