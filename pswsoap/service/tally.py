"""SHIM"""

from pswsoap.service.metrics import BatchedCounter  # SHIM

Tally = BatchedCounter  # SHIM
