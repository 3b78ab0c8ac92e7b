"""SHIM"""

from pswsoap.service.processes.supervisor import assign_roles  # SHIM

cast = assign_roles  # SHIM
