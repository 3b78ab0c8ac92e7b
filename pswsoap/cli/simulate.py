"""`pswsoap simulate`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from pswsoap.cli.common import AsJson, Config, shown, stop_signal

if TYPE_CHECKING:
    from pswsoap.testing import Accepted, Simulator

_KEPT = 10_000


def simulate(
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="The address for SOAP, XML, forms and MyLINK.")
    ] = "127.0.0.1:8081",
    tcp_listen: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="The address for XML over TCP; by default a free port."),
    ] = None,
    username: Annotated[
        str | None, Option(help="The username to accept; by default the settings' first, or demo.")
    ] = None,
    password: Annotated[
        str | None, Option(help="The password to accept; by default the settings' first, or demo.")
    ] = None,
    callback: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="Send reports and replies to this URL. Without it, they wait to be polled.",
        ),
    ] = None,
    callback_protocol: Annotated[
        str, Option(help="How to call back: soap, xml, form, form-get, tcp or mylink.")
    ] = "soap",
    backup: Annotated[
        str | None, Option(metavar="URL", help="A URL to call when --callback fails.")
    ] = None,
    reply: Annotated[
        str | None, Option(metavar="TEXT", help="Answer every SMS with this text.")
    ] = None,
    fail: Annotated[
        list[str] | None,
        Option(
            metavar="TRANSPORT=FAULT",
            help="Make an interface misbehave, such as soap=504 or all=hang; repeatable.",
        ),
    ] = None,
    reject: Annotated[
        list[str] | None,
        Option(metavar="NUMBER", help="Reject messages to this number; repeatable."),
    ] = None,
    max_request_bytes: Annotated[
        int | None, Option(metavar="BYTES", help="Refuse larger requests, with HTTP 413.")
    ] = None,
    speed: Annotated[
        float, Option(help="Run callback retries and scheduled messages this many times faster.")
    ] = 1,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Run a simulated gateway alone, and print what it accepts."""
    from pswsoap.cli.common import choose_account, load_settings
    from pswsoap.service import logs
    from pswsoap.testing import Simulator

    stop = stop_signal()
    settings = load_settings(config)
    first = settings.all_accounts[choose_account(settings, None)]
    logs.configure("info")
    with Simulator(
        username or first.logon_name or "demo",
        password or first.secret_text or "demo",
        listen=listen,
        tcp_listen=tcp_listen,
        speed=speed,
        auto_reply=reply,
        on_accept=_print_json if as_json else _print_line,
        most_kept=_KEPT,
        max_request_bytes=max_request_bytes,
    ) as simulator:
        if callback:
            logon = {
                "username": settings.callbacks.username,
                "password": settings.callbacks.password,
            }
            simulator.call_back(callback, callback_protocol, backup_url=backup, **logon)
        _script(simulator, fail or [], reject or [])
        typer.echo(f"Simulating the gateway for the username {simulator.username}:", err=as_json)
        for route in simulator.routes():
            typer.echo(f"  {route.transport:5} {route.url}", err=as_json)
        account = simulator.mylink_account()
        typer.echo(
            "And MyLINK, with those credentials as client_id and client_secret:", err=as_json
        )
        for key in ("url", "token_url"):
            typer.echo(f"  {key:9} {account[key]}", err=as_json)
        if not callback:
            typer.echo("Reports and replies wait for a poll:", err=as_json)
            for protocol in ("rest", "soap"):
                typer.echo(f"  poll by {protocol}  {simulator.poll_url(protocol)}", err=as_json)
        while not stop.wait(1):
            pass


def _script(simulator: "Simulator", faults: list[str], rejected: list[str]) -> None:
    for order in faults:
        transport, _, fault = order.partition("=")
        simulator.fail(transport, fault)
    for number in rejected:
        simulator.reject(number)


def _print_line(accepted: "Accepted") -> None:
    print(f"{accepted.reference}  {accepted.transport:4}  {accepted.to}  {shown(accepted.text)}")


def _print_json(accepted: "Accepted") -> None:
    message = accepted.message
    values = {"receiver": message.to, "sender": message.sender, "kind": message.kind}
    route = {"reference": accepted.reference, "transport": accepted.transport}
    print(json.dumps({**values, "text": accepted.text, **route}))
