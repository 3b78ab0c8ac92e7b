"""Nonces in the store, so that a token that one node has taken is refused by all."""

import logging

from sqlalchemy import Connection

from pswsoap.endpoints.nonces import NONCE_SECONDS, Nonces
from pswsoap.service.committer import Committer, NoStore
from pswsoap.store import nonces
from pswsoap.store.database import STORE_ERRORS

log = logging.getLogger(__name__)


class StoredNonces(Nonces):
    def __init__(self, committer: Committer) -> None:
        self._committer = committer

    async def is_new(self, digest: str) -> bool:
        try:
            return await self._committer.commit(self._spend, digest)
        except STORE_ERRORS as error:
            log.error("Refused a request, since its nonce could not be checked: %s", error)
            raise NoStore from None

    def _spend(self, connection: Connection, digests: list[str]) -> list[bool]:
        return nonces.spend(connection, digests, self._committer.now(), NONCE_SECONDS)
