"""SHIM"""

from pswsoap.service.processes.peers import Peers  # SHIM

Team = Peers  # SHIM
