# SHIM
from typing import Any

from pswsoap.service.inbound.partner_polling import PartnerPolling, expire_events

Handouts = PartnerPolling


class Unclaimed:
    EVERY_SECONDS = 2

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __call__(self) -> None:
        expire_events(*self._arguments)
