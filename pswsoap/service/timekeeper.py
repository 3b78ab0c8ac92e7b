"""SHIM"""

from pswsoap.service.jobs import Timekeeper as Timekeeper  # SHIM
