"""SHIM"""

from pswsoap.service.handlers import Pages as Pages  # SHIM
from pswsoap.service.handlers import RequestHandlers

Front = RequestHandlers  # SHIM
