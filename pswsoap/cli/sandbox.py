"""The service and the simulator in one process, calling each other."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import SecretStr

from pswsoap import contracts
from pswsoap.service.service import Service
from pswsoap.service.settings import PartnerSettings, Settings
from pswsoap.simulator.gateway import SHORT_CODE
from pswsoap.simulator.simulator import Simulator
from pswsoap.store import marks
from pswsoap.store.database import Database

_KEPT = 10_000


@contextmanager
def running(settings: Settings) -> Iterator[tuple[Service, Simulator]]:
    with Database(settings.store.url.get_secret_value()) as database:
        database.write(marks.mark_simulated)
    with (
        Simulator("demo", "demo", most_kept=_KEPT) as simulator,
        Service(_rewired(settings, simulator)) as service,
    ):
        callbacks = settings.callbacks
        simulator.call_back(
            service.url + contracts.RECEIVE.url_path,
            username=callbacks.username,
            password=callbacks.password,
            ca_bundle=settings.server.tls_cert,
        )
        yield service, simulator


def _rewired(settings: Settings, simulator: Simulator) -> Settings:
    """The same settings, with nothing left that leads to the real gateway."""

    def changed(section: Any, **values: Any) -> Any:
        return section.model_copy(update=values)

    allow = settings.callbacks.allow
    return settings.model_copy(
        update={
            "gateway": changed(
                settings.gateway,
                username=simulator.username,
                password=SecretStr(simulator.password),
                routes=tuple(simulator.routes("soap", "xml", "form")),
                proxy=None,
            ),
            "callbacks": changed(settings.callbacks, allow=allow and (*allow, "127.0.0.1", "::1")),
            "console": changed(
                settings.console,
                password=settings.console.password or SecretStr(secrets.token_urlsafe(9)),
            ),
            "partners": settings.partners
            or {"demo": PartnerSettings(password=SecretStr("demo"), receives=(SHORT_CODE,))},
        }
    )


def welcome(service: Service, simulator: Simulator, given: Settings) -> str:
    """What a newcomer needs to know. Only passwords made up here are shown."""
    password = "as set" if given.console.password else service.settings.console.secret_text
    logon = "as set" if given.partners else "demo, password demo"
    lines = [
        "pswsoap is running on a simulated gateway: no SMS is really sent.",
        f"  Console   {service.url}/console   user admin, password {password}",
        f"  Submit    {service.url}{contracts.SMS.url_path}?wsdl   logon {logon}",
        f"  Receive   {service.url}{contracts.RECEIVE.url_path}?wsdl",
        f"  Gateway   {simulator.url()}   logon demo, password demo",
    ]
    if not given.partners:
        form = "USER=demo&PW=demo&RCV=4790000001&TXT=Hei"
        lines.append(f"  Try       curl -d '{form}' {service.url}/")
    return "\n".join(lines)
