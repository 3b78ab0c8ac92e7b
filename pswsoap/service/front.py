"""SHIM"""

from pswsoap.service.handlers import (
    ConsoleApp,  # SHIM
    RequestHandlers,
)

Pages = ConsoleApp  # SHIM
Front = RequestHandlers  # SHIM
