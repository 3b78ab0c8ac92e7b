"""SHIM"""

from pswsoap.service.executor import NoStore as NoStore  # SHIM
from pswsoap.service.executor import StoreExecutor
from pswsoap.store.database import Database


class Committer(StoreExecutor):  # SHIM
    def __init__(self, database: Database, name: str = "fetcher", readers: int = 1) -> None:
        super().__init__(database, name, readers)
