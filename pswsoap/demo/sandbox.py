"""The service and the simulator in one process, calling each other."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from pydantic import SecretStr

from pswsoap import contracts
from pswsoap.demo import own_store
from pswsoap.endpoints.receiver import Receiver
from pswsoap.model import Event
from pswsoap.service.handlers import ConsoleApp
from pswsoap.service.service import Service
from pswsoap.settings import Delivery, PartnerSettings, Settings
from pswsoap.simulator.gateway import SHORT_CODE
from pswsoap.simulator.simulator import Simulator
from pswsoap.store.database import Database, simulation

_KEPT = 10_000
# Far from the numbers of examples and tests. A plain `Simulator` gives them no meaning.
_FAILING: dict[str, Callable[[Simulator, str], None]] = {
    "4799777001": partial(Simulator.reject, reason="The simulated gateway rejects this number."),
    "4799777002": partial(Simulator.report, state="UNDELIV"),
    "4799777003": partial(Simulator.report, state="BARRED"),
    "4799777004": partial(Simulator.report, state=None),
    "4799777005": Simulator.lose_answer,
}


@contextmanager
def running(
    settings: Settings, console: Callable[..., ConsoleApp] | None = None
) -> Iterator[tuple[Service, Simulator]]:
    """Run the service against a simulator, which `console` is given as `handsets`."""
    with Database(settings.store.url.get_secret_value()) as database:
        database.write(simulation.mark_simulated)
    with (
        own_store.serving(settings),
        Simulator("demo", "demo", most_kept=_KEPT) as simulator,
        Receiver(on_sms=_take, on_mms=_take, on_report=_take).serve() as partner_url,
        _Simulating(settings, console, simulator, partner_url) as service,
    ):
        yield service, simulator


class _Simulating(Service):
    """A service that points every reading of its settings at the simulator."""

    def __init__(
        self,
        settings: Settings,
        console: Callable[..., ConsoleApp] | None,
        simulator: Simulator,
        partner_url: str,
    ) -> None:
        self._simulator = simulator
        for number, make_fail in _FAILING.items():
            make_fail(simulator, number)
        self._made_up = _MadeUp(_demo_partner(partner_url), SecretStr(secrets.token_urlsafe(9)))
        pages = console and partial(console, handsets=simulator)
        super().__init__(_rewired(settings, simulator, self._made_up), pages)
        self._direct_callbacks()

    def apply(self, settings: Settings) -> None:
        super().apply(_rewired(settings, self._simulator, self._made_up))
        self._direct_callbacks()

    def _direct_callbacks(self) -> None:
        settings = self.settings
        if settings.gateway.poll:
            self._simulator.keep_for_polling()
        else:
            self._simulator.call_back(
                self.url + contracts.RECEIVE.url_path,
                username=settings.callbacks.username,
                password=settings.callbacks.password,
                ca_bundle=settings.server.tls_cert,
            )


class _MadeUp(NamedTuple):
    """A partner and a console password, for settings that have none."""

    partner: PartnerSettings
    console_password: SecretStr


def _demo_partner(url: str) -> PartnerSettings:
    return PartnerSettings(
        password=SecretStr("demo"),
        receives=(SHORT_CODE,),
        reply_numbers=f"{SHORT_CODE}000-{SHORT_CODE}999",
        reply_hours=0,
        deliver=Delivery(url=url),
    )


def _take(event: Event) -> None:
    """Acknowledge an event for the made-up partner, and drop it."""


def _rewired(settings: Settings, simulator: Simulator, made_up: _MadeUp) -> Settings:
    """Return the same settings, with nothing left that leads to the real gateway."""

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
                proxy_file=None,
                proxy_env=None,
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
                password=settings.console.password or made_up.console_password,
            ),
            "partners": settings.partners or {"demo": made_up.partner},
        }
    )


def welcome(service: Service, simulator: Simulator, given: Settings) -> str:
    """Write what a newcomer needs to know. Only passwords made up here are shown."""
    password = "as set" if given.console.password else service.settings.console.secret_text
    logon = "as set" if given.partners else "demo, password demo"
    lines = [
        "pswsoap is running on a simulated gateway: no SMS is really sent.",
        f"  Console   {service.url}/console   user admin, password {password}",
        f"  Handset   {service.url}/console/handset   send a message, and text back",
        f"  Submit    {service.url}{contracts.SMS.url_path}?wsdl   logon {logon}",
        f"  Receive   {service.url}{contracts.RECEIVE.url_path}?wsdl",
        f"  Gateway   {simulator.url()}   logon demo, password demo",
        f"  Failures  {', '.join(_FAILING)}",
        "            rejected, failed, barred, no report, and a lost answer",
        f"  Store     {service.database.name}",
    ]
    if not given.partners:
        form = "USER=demo&PW=demo&RCV=4790000001&TXT=Hei"
        lines.append(f"  Try       curl -d '{form}' {service.url}/")
    return "\n".join(lines)
