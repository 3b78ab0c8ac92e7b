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
    if isinstance(values, tuple(_SECTIONS.values())):
        return values
    if not isinstance(values, dict):
        raise ValueError("must be a table, such as [accounts.NAME]")
    provider = values.get("provider", "pswincom")
    if not isinstance(provider, str) or provider not in _SECTIONS:
        raise ValueError(f"provider must be {' or '.join(_SECTIONS)}")
    foreign = values.keys() - _SECTIONS[provider].model_fields.keys()
    for other, section in _SECTIONS.items():
        if keys := foreign & section.model_fields.keys():
            raise ValueError(f'{min(keys)} is a setting of provider = "{other}", not "{provider}"')
    return _SECTIONS[provider].model_validate(values)


AnyAccount = Annotated[GatewaySettings | MyLinkSettings, BeforeValidator(_by_provider)]


def require_sender(accounts: Mapping[str, AccountSettings], name: str, message: Message) -> None:
    """Raise `InvalidMessage` unless the named account has a message's sender and short code.

    It has those that it lists. With no `senders`, it also has those that no account lists.
    """
    account = accounts[name]
    for field, sender in (("sender", message.sender), ("short_code", message.short_code)):
        if not sender or account.lists_sender(sender):
            continue
        if account.senders is not None or any(a.lists_sender(sender) for a in accounts.values()):
            raise InvalidMessage(field, f"{sender!r} is not among the senders of {name}")
