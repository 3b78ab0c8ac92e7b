"""SHIM"""

from pswsoap.service.processes.peers import ProcessState  # SHIM

Core = ProcessState  # SHIM
