"""An account's section, read by the class of its provider, and whose a sender is."""

from collections.abc import Mapping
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


def has_sender(accounts: Mapping[str, AccountSettings], name: str, sender: str) -> bool:
    """Whether the named account lists this sender, or it has no `senders` and no account does."""
    account = accounts[name]
    if account.lists_sender(sender):
        return True
    return account.senders is None and not any(a.lists_sender(sender) for a in accounts.values())


def require_sender(accounts: Mapping[str, AccountSettings], name: str, message: Message) -> None:
    """Raise `InvalidMessage` unless the named account has a message's sender and short code."""
    for field, sender in (("sender", message.sender), ("short_code", message.short_code)):
        if sender and not has_sender(accounts, name, sender):
            raise InvalidMessage(field, f"{sender!r} is not among the sender IDs of {name}")
