# SHIM
# ruff: noqa
from pswsoap.endpoints.credentials import *
