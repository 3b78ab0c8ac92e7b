"""`pswsoap balance`."""

from pswsoap.cli import common
from pswsoap.cli.common import Account, AsJson, Config, emit, shown


def balance(config: Config = None, as_json: AsJson = False, account: Account = None) -> None:
    """Ask the gateway for the account's balance."""
    from pswsoap.client import Client

    settings = common.client_settings(config)
    chosen = settings.all_accounts[common.choose_account(settings, account)]
    with Client.from_settings(chosen, settings.limits) as client:
        answer = client.balance()
    if as_json:
        emit([{"balance": answer}], True, (), "")
    else:
        print(shown(answer))
