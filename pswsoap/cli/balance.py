"""`pswsoap balance`."""

from pswsoap.cli.common import AsJson, Config, emit, shown


def balance(config: Config = None, as_json: AsJson = False) -> None:
    """Ask the gateway for the account's balance."""
    from pswsoap.client import Client

    with Client.from_config(config) as client:
        answer = client.balance()
    if as_json:
        emit([{"balance": answer}], True, (), "")
    else:
        print(shown(answer))
