"""SOAP-first integration with the PSWinCom (LINK Mobility) SMS and MMS gateway.

Names load on first use, so a program pays only for the parts that it touches.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pswsoap.client import *  # noqa: F403
    from pswsoap.endpoints.receiver import Receiver as Receiver
    from pswsoap.errors import *  # noqa: F403
    from pswsoap.limits import Limits as Limits
    from pswsoap.model import *  # noqa: F403

__version__ = "0.2.0"

_PUBLIC = {
    "pswsoap.client": """
        AsyncClient Client GatewaySettings MyLinkSettings Route RouteCheck RouteHealth""",
    "pswsoap.endpoints.receiver": "Receiver",
    "pswsoap.errors": """
        PswsoapError InvalidMessage SettingsError UnreadableInput
        NotSent LogonRefused""",
    "pswsoap.limits": "Limits",
    "pswsoap.model": """
        Message Sms Mms Part WapPush WapServiceLoad VCard VCalendar Ringtone OperatorLogo
        CallerGroupGraphic Picture RawBinary OtaBookmark OtaSettings
        Result Attempt Outcome
        Event IncomingSms IncomingMms DeliveryReport Address Position
        TextSize measure plain_punctuation""",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pswsoap' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*globals(), *_HOMES]
