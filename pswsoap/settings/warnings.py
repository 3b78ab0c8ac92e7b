"""Settings that are allowed, but unwise."""

from pswsoap.settings.accounts import SenderOwners
from pswsoap.settings.service import LIST_PARTNER, Settings

_LEAST_KEY_BYTES = 24  # as Standard Webhooks asks


def warnings_about(settings: Settings) -> list[str]:
    """Return a sentence for each unwise setting."""
    return [
        *_short_secrets(settings),
        *_short_tokens(settings),
        *_unsent_stop_replies(settings),
        *_unknown_to_users(settings),
        *_without_accounts(settings),
        *_senders_without_account(settings),
        *_without_sender(settings),
        *_weak_callback_secrets(settings),
    ]


def _short_tokens(settings: Settings) -> list[str]:
    return [
        f"partners.{name} has a token of fewer than {_LEAST_KEY_BYTES} characters, so it can "
        "be guessed; use the output of `openssl rand -hex 32`"
        for name, partner in settings.partners.items()
        if any(len(each) < _LEAST_KEY_BYTES for each in partner.tokens)
    ]


def _without_accounts(settings: Settings) -> list[str]:
    senders = {name: f"partners.{name}" for name in settings.partners}
    return [
        f"{label} cannot send, since [gateway] has no username; "
        f'set accounts = ["{settings.sending_accounts[0]}"] in [rules]'
        for name, label in ({LIST_PARTNER: "a list with no partner"} | senders).items()
        if not settings.accounts_of(name)
    ]


def _senders_without_account(settings: Settings) -> list[str]:
    owners = SenderOwners(settings.all_accounts)
    return [
        f"partners.{name} cannot send as {sender}: add it to the senders of {' or '.join(own)}"
        for name, partner in settings.partners.items()
        if (own := settings.accounts_of(name))
        for sender in partner.named_senders
        if owners.of(sender).isdisjoint(own)
    ]


def _without_sender(settings: Settings) -> list[str]:
    nameless = [each for each in settings.partners.values() if not (each.sender or each.senders)]
    return [
        f"accounts.{name} has no sender, so it cannot carry a message that names no sender ID"
        for name, account in settings.accounts.items()
        if account.provider == "mylink" and not account.sender
        if any(name in each.accounts for each in nameless)
    ]


def _weak_callback_secrets(settings: Settings) -> list[str]:
    return [
        f"accounts.{name} has no callback_secret, so it gets no reports or incoming messages"
        if account.path_secret is None
        else f"accounts.{name} has a callback_secret of fewer than {_LEAST_KEY_BYTES} "
        "characters, so it can be guessed; use the output of `openssl rand -hex 24`"
        for name, account in settings.accounts.items()
        if account.provider == "mylink" and len(account.path_secret or "") < _LEAST_KEY_BYTES
    ]


def _unknown_to_users(settings: Settings) -> list[str]:
    return [
        f"console.users.{name}.partners names {partner}, which is not in the settings"
        for name, user in settings.console.users.items()
        for partner in user.partners or ()
        if not settings.knows(partner)
    ]


def _unsent_stop_replies(settings: Settings) -> list[str]:
    shared = settings.rules.stop_reply
    sections = [
        f"partners.{name}"
        for name, partner in settings.partners.items()
        if partner.stop_reply not in (None, shared) and not partner.opt_out
    ]
    sections += ["rules"] if shared and not settings.policy.opting_out else []
    return [f"{each}.stop_reply is sent only for a partner with opt_out" for each in sections]


def _short_secrets(settings: Settings) -> list[str]:
    return [
        f"partners.{name}.deliver.{key} is shorter than {_LEAST_KEY_BYTES} bytes, so it can "
        'be guessed; use "whsec_" and the output of `openssl rand -base64 32`'
        for name, partner in settings.partners.items()
        if partner.deliver
        for key, value in partner.deliver.signing_keys.items()
        if len(value) < _LEAST_KEY_BYTES
    ]
