# SHIM
from pswsoap.bulk.reading.workbook import limit_memory

__all__ = ["limit_memory"]
