# SHIM
# ruff: noqa
from pswsoap.rules.caps import *
