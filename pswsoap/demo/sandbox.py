"""The service and the simulator in one process, calling each other."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pydantic import SecretStr

from pswsoap import contracts
from pswsoap.demo import own_store
from pswsoap.endpoints.receiver import Receiver
from pswsoap.model import Event
from pswsoap.service.service import Pages, Service
from pswsoap.settings import Delivery, PartnerSettings, Settings
from pswsoap.simulator.gateway import SHORT_CODE
from pswsoap.simulator.simulator import Simulator
from pswsoap.store.database import Database, simulation

_KEPT = 10_000


@contextmanager
def running(
    settings: Settings, console: Callable[..., Pages] | None = None
) -> Iterator[tuple[Service, Simulator]]:
    """`console` is also given the simulator, as `handsets`."""
    with Database(settings.store.url.get_secret_value()) as database:
        database.write(simulation.mark_simulated)
    with (
        own_store.serving(settings),
        Simulator("demo", "demo", most_kept=_KEPT) as simulator,
        _partners(settings) as partners,
        Service(
            _rewired(settings, simulator, partners),
            console and partial(console, handsets=simulator),
        ) as service,
    ):
        if settings.gateway.poll:
            simulator.keep_for_polling()
        else:
            simulator.call_back(
                service.url + contracts.RECEIVE.url_path,
                username=settings.callbacks.username,
                password=settings.callbacks.password,
                ca_bundle=settings.server.tls_cert,
            )
        yield service, simulator


@contextmanager
def _partners(settings: Settings) -> Iterator[dict[str, PartnerSettings]]:
    """Those that are set, or else one that takes whatever is forwarded to it."""
    if settings.partners:
        yield settings.partners
        return
    with Receiver(on_sms=_take, on_mms=_take, on_report=_take).serve() as url:
        demo = PartnerSettings(
            password=SecretStr("demo"),
            receives=(SHORT_CODE,),
            reply_numbers=f"{SHORT_CODE}000-{SHORT_CODE}999",
            reply_hours=0,
            deliver=Delivery(url=url),
        )
        yield {"demo": demo}


def _take(event: Event) -> None:
    """The made-up partner acknowledges an event, and has no use for it."""


def _rewired(
    settings: Settings, simulator: Simulator, partners: dict[str, PartnerSettings]
) -> Settings:
    """The same settings, with nothing left that leads to the real gateway."""

    def changed(section: Any, **values: Any) -> Any:
        return section.model_copy(update=values)

    allow, poll = settings.callbacks.allow, settings.gateway.poll
    return settings.model_copy(
        update={
            "gateway": changed(
                settings.gateway,
                username=simulator.username,
                password=SecretStr(simulator.password),
                routes=tuple(simulator.routes("soap", "xml", "form")),
                proxy=None,
                poll=poll
                and changed(
                    poll,
                    url=simulator.poll_url(poll.protocol),
                    idle_seconds=min(poll.idle_seconds, 1),
                ),
            ),
            "callbacks": changed(settings.callbacks, allow=allow and (*allow, "127.0.0.1", "::1")),
            "console": changed(
                settings.console,
                password=settings.console.password or SecretStr(secrets.token_urlsafe(9)),
            ),
            "partners": partners,
        }
    )


def welcome(service: Service, simulator: Simulator, given: Settings) -> str:
    """What a newcomer needs to know. Only passwords made up here are shown."""
    password = "as set" if given.console.password else service.settings.console.secret_text
    logon = "as set" if given.partners else "demo, password demo"
    lines = [
        "pswsoap is running on a simulated gateway: no SMS is really sent.",
        f"  Console   {service.url}/console   user admin, password {password}",
        f"  Handset   {service.url}/console/handset   send a message, and text back",
        f"  Submit    {service.url}{contracts.SMS.url_path}?wsdl   logon {logon}",
        f"  Receive   {service.url}{contracts.RECEIVE.url_path}?wsdl",
        f"  Gateway   {simulator.url()}   logon demo, password demo",
        f"  Store     {service.database.name}",
    ]
    if not given.partners:
        form = "USER=demo&PW=demo&RCV=4790000001&TXT=Hei"
        lines.append(f"  Try       curl -d '{form}' {service.url}/")
    return "\n".join(lines)
