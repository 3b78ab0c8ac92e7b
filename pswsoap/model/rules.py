# SHIM
# ruff: noqa
from pswsoap.model.checks import *
