# SHIM
# ruff: noqa
from pswsoap.settings.store_location import *
