"""`pswsoap check`."""

from contextlib import closing
from typing import TYPE_CHECKING, Any

import typer

from pswsoap.cli.common import AsJson, Config, Exit, complain, emit
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown

if TYPE_CHECKING:
    from pswsoap.client.client import RouteCheck
    from pswsoap.settings import Settings

_LOGON = {True: "ok", False: "refused", None: "untested"}
_BAD_LOGON = "check gateway.username and gateway.password"
# By how our own description of the failure starts.
_ADVICE = {
    "TLS failed": "check the host's name; behind a private CA, set gateway.ca_bundle",
    "no connection": "check the url, the firewall and gateway.proxy",
    "no whole reply": "the host takes connections but does not answer; check the url",
    "HTTP 3": "set the url to where it redirects",
    "HTTP 4": "check the url's path, and that this address may use the account",
    "SOAP client fault": "check the url, gateway.username and gateway.password",
    "unreadable reply": "something else answers there; check the url and the transport",
}


def check(config: Config = None, as_json: AsJson = False) -> None:
    """Try the settings, each route and the logon. No message is sent."""
    from pswsoap.client import Client
    from pswsoap.operations import maintenance
    from pswsoap.settings import Settings

    settings = Settings.load(config)
    settings.require_guards()
    settings.tls_context()
    for warning in settings.warnings():
        complain(warning)
    for remark in maintenance.check(settings):
        complain(remark)
    with Client.from_settings(settings.gateway, settings.limits) as client:
        checks = client.check()
    rows = [*map(_describe, checks), *([_try_polling(settings)] if settings.gateway.poll else [])]
    emit(rows, as_json, ("transport", "url", "state", "logon", "advice"), "")
    if all(row["logon"] == "untested" for row in rows):
        complain("the logon is untested: only a working xml or tcp route can prove it")
    raise typer.Exit(Exit.DONE if all(row["state"] == "ok" for row in rows) else Exit.REFUSED)


def _try_polling(settings: "Settings") -> dict[str, Any]:
    from pswsoap.client.polling import poll_client

    with closing(poll_client(settings.gateway, settings.limits)) as client:
        row = {"transport": "poll", "url": client.url, "state": "failed", "logon": "untested"}
        try:
            return {**row, "state": "ok", "logon": _LOGON[client.probe() or None], "advice": ""}
        except LogonRefused as error:
            return {**row, "logon": "refused", "advice": f"{client.describe(error)}; {_BAD_LOGON}"}
        except (NotSent, OutcomeUnknown) as error:
            detail = client.describe(error)
            return {**row, "advice": f"{detail}; {_advice_on(detail)}"}


def _describe(found: "RouteCheck") -> dict[str, Any]:
    return {
        "transport": found.route.transport,
        "url": found.url,
        "state": "ok" if found.works else "failed",
        "logon": _LOGON[found.logon],
        "advice": "; ".join(filter(None, (found.detail, _advice(found)))),
    }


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
