"""Moving the whole store: to a backup, back from one, and to another database."""

from pswsoap.store.upkeep.moving.backups import back_up
from pswsoap.store.upkeep.moving.copies import copy
from pswsoap.store.upkeep.moving.files import holds_simulated
from pswsoap.store.upkeep.moving.restores import Restore, Restored

__all__ = ["Restore", "Restored", "back_up", "copy", "holds_simulated"]
