"""`pswsoap check`."""

from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from pswsoap.cli.common import AsJson, Config, Exit, choose_account, complain, emit
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown

if TYPE_CHECKING:
    from pswsoap.client.client import RouteCheck
    from pswsoap.limits import Limits
    from pswsoap.settings import GatewaySettings, Settings

_LOGON = {True: "ok", False: "refused", None: "untested"}
_BAD_LOGON = "check {logon}"
# By how our own description of the failure starts.
_ADVICE = {
    "TLS failed": "check the host's name; behind a private CA, set {section}.ca_bundle",
    "no connection": "check the url, the firewall and {section}.proxy",
    "no whole reply": "the host accepts connections but does not answer; check the url",
    "HTTP 3": "set the url to where it redirects",
    "HTTP 4": "check the url's path, and that this address may use the account",
    "SOAP client fault": "check the url, {logon}",
    "no OAuth token": "check {section}.token_url, the firewall and {section}.proxy",
    "unreadable reply": "something else answers there; check the url and the transport",
}


class _Tried(NamedTuple):
    transport: str
    url: str
    works: bool
    logon: bool | None
    detail: str = ""
    advice: str = ""
    """It may hold `{section}` and `{logon}`, for the names of the account's settings."""


def check(
    config: Config = None,
    as_json: AsJson = False,
    account: Annotated[
        str | None, typer.Option(metavar="NAME", help="Try only this account.")
    ] = None,
) -> None:
    """Try the settings, each route and the credentials. No message is sent."""
    from pswsoap.operations import maintenance
    from pswsoap.settings import Settings, warnings_about

    settings = Settings.load(config)
    settings.require_guards()
    settings.tls_context()
    for warning in warnings_about(settings):
        complain(warning)
    for remark in maintenance.check(settings):
        complain(remark)
    first = choose_account(settings, account)
    names = [first] if account else settings.sending_accounts or [first]
    rows = [row for name in names for row in _try_account(settings, name)]
    columns = ("transport", "url", "state", "logon", "advice")
    emit(rows, as_json, ("account", *columns) if settings.accounts else columns, "")
    has_gateway = any(settings.all_accounts[name].provider == "pswincom" for name in names)
    if has_gateway and all(row["logon"] == "untested" for row in rows):
        complain("the credentials are untested: only a working xml or tcp route can prove them")
    raise typer.Exit(Exit.DONE if all(row["state"] == "ok" for row in rows) else Exit.REFUSED)


def _try_account(settings: "Settings", name: str) -> Iterator[dict[str, Any]]:
    from pswsoap.client import Client
    from pswsoap.settings import GatewaySettings

    account = settings.all_accounts[name]
    with Client.from_settings(account, settings.limits) as client:
        tried = [_describe(found) for found in client.check()]
    if isinstance(account, GatewaySettings) and account.poll:
        tried.append(_try_polling(account, settings.limits))
    section = f"accounts.{name}" if name in settings.accounts else name
    logon = " and ".join(f"{section}.{key}" for key in account.LOGON_KEYS)
    for transport, url, works, has_logged_on, detail, advice in tried:
        words = filter(None, (detail, advice.format(section=section, logon=logon)))
        yield ({"account": name} if settings.accounts else {}) | {
            "transport": transport,
            "url": url,
            "state": "ok" if works else "failed",
            "logon": _LOGON[has_logged_on],
            "advice": "; ".join(words),
        }


def _try_polling(account: "GatewaySettings", limits: "Limits") -> _Tried:
    from pswsoap.client.polling import poll_client

    with closing(poll_client(account, limits)) as client:
        try:
            return _Tried("poll", client.url, True, client.probe() or None)
        except LogonRefused as error:
            return _Tried("poll", client.url, False, False, client.describe(error), _BAD_LOGON)
        except (NotSent, OutcomeUnknown) as error:
            detail = client.describe(error)
            return _Tried("poll", client.url, False, None, detail, _advice_on(detail))


def _describe(found: "RouteCheck") -> _Tried:
    transport = found.route.transport
    return _Tried(transport, found.url, found.works, found.logon, found.detail, _advice(found))


def _advice(found: "RouteCheck") -> str:
    if found.logon is False:
        return _BAD_LOGON
    if not found.works:
        advice = _advice_on(found.detail)
        return advice if found.url == found.route.url else advice.replace("the url", "the mms_url")
    if found.url.lower().endswith(("/send.asp", "/sendhttp.asp")):
        return "this script gives no reference, so reports cannot be matched; use sendRef.asp"
    return ""


def _advice_on(failure: str) -> str:
    known = (advice for start, advice in _ADVICE.items() if failure.startswith(start))
    return next(known, "the fault is at the gateway's end; try again later")
