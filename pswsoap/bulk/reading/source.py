# SHIM
from pswsoap.bulk.reading.table import Cell, Hidden, Line, Table, Unshowable
from pswsoap.bulk.reading.table import ReadOptions as Reading

__all__ = ["Cell", "Hidden", "Line", "Reading", "Table", "Unshowable"]
