from pswsoap.store.outbox.staging import purge, unfinished  # SHIM
from pswsoap.store.outbox.staging import stop_all as give_up_all

__all__ = ["give_up_all", "purge", "unfinished"]
