"""Moving the whole store: to a backup, back from one, and to another database."""

from pswsoap.store.maintenance.backup.backups import back_up, copy
from pswsoap.store.maintenance.backup.files import holds_simulated
from pswsoap.store.maintenance.backup.restores import Restore, Restored

__all__ = ["Restore", "Restored", "back_up", "copy", "holds_simulated"]
