"""An account's section, read by the class of its provider, and whose a sender is."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message
from pswsoap.settings.gateway import AccountSettings, GatewaySettings
from pswsoap.settings.mylink import MyLinkSettings

_SECTIONS: dict[str, type[GatewaySettings | MyLinkSettings]] = {
    "pswincom": GatewaySettings,
    "mylink": MyLinkSettings,
}


def _by_provider(values: object) -> object:
    """Build the provider's own section, so that an error speaks of that provider alone."""
    if not isinstance(values, dict):
        return values
    provider = values.get("provider", "pswincom")
    if not isinstance(provider, str) or provider not in _SECTIONS:
        raise ValueError(f"provider must be {' or '.join(_SECTIONS)}")
    foreign = values.keys() - _SECTIONS[provider].model_fields.keys()
    for other, section in _SECTIONS.items():
        if keys := foreign & section.model_fields.keys():
            raise ValueError(f'{min(keys)} is a setting of provider = "{other}", not "{provider}"')
    return _SECTIONS[provider].model_validate(values)


def _require_names(tables: object) -> object:
    kinds = (dict, *_SECTIONS.values())
    if not (isinstance(tables, dict) and all(isinstance(each, kinds) for each in tables.values())):
        raise ValueError("give each account a table with its name, such as [accounts.link]")
    return tables


def _require_pswincom(values: object) -> object:
    if isinstance(values, dict) and values.get("provider", "pswincom") != "pswincom":
        raise ValueError("this section is for PSWinCom; give another provider an [accounts.NAME]")
    return values


_AnyAccount = Annotated[GatewaySettings | MyLinkSettings, BeforeValidator(_by_provider)]
OtherAccounts = Annotated[dict[str, _AnyAccount], BeforeValidator(_require_names)]
FirstAccount = Annotated[GatewaySettings, BeforeValidator(_require_pswincom)]


class SenderOwners:
    """Finds the accounts that have a sender ID or a short code."""

    def __init__(self, accounts: Mapping[str, AccountSettings]) -> None:
        self._accounts = accounts
        self.of = lru_cache(maxsize=1024)(self._find)  # it is asked for every message

    def require(self, account: str, message: Message) -> None:
        """Raise `InvalidMessage` unless the account has the message's sender and short code."""
        for field, sender in (("sender", message.sender), ("short_code", message.short_code)):
            if sender and account not in self.of(sender):
                raise InvalidMessage(field, f"{sender!r} is not one of the account's sender IDs")

    def _find(self, sender: str) -> set[str]:
        """Return the accounts that list a sender. If none does, return those with no `senders`."""
        accounts = self._accounts.items()
        listing = {name for name, each in accounts if each.lists_sender(sender)}
        return listing or {name for name, each in accounts if each.senders is None}
