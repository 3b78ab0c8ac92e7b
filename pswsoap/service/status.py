"""SHIM"""

from pswsoap.service.health import ProcessStatus  # SHIM

Status = ProcessStatus  # SHIM
