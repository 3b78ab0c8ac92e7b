"""Nonces in the store, so that a token that one node has taken is refused by all."""

import logging

from sqlalchemy import Connection

from pswsoap.endpoints.nonces import NONCE_SECONDS, Nonces
from pswsoap.service.executor import NoStore, StoreExecutor
from pswsoap.store import nonces
from pswsoap.store.database import STORE_ERRORS

log = logging.getLogger(__name__)


class StoredNonces(Nonces):
    def __init__(self, store: StoreExecutor) -> None:
        self._store = store

    async def is_new(self, digest: str) -> bool:
        try:
            return await self._store.commit(self._spend, digest)
        except STORE_ERRORS as error:
            log.error("Refused a request, since its nonce could not be checked: %s", error)
            raise NoStore from None

    def _spend(self, connection: Connection, digests: list[str]) -> list[bool]:
        return nonces.spend(connection, digests, self._store.now(), NONCE_SECONDS)
