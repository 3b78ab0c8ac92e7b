from pswsoap.console.searching import PAGE_SIZE as SIZE  # SHIM

__all__ = ["SIZE"]
