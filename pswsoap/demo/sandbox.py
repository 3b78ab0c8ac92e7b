"""The service and the simulator in one process, calling each other."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic import SecretStr

from pswsoap import contracts
from pswsoap.demo import own_store
from pswsoap.endpoints.receiver import Receiver
from pswsoap.model import Event
from pswsoap.service.handlers import ConsoleApp
from pswsoap.service.service import Service
from pswsoap.settings import AccountSettings, Delivery, MyLinkSettings, PartnerSettings, Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.simulator.gateway import SHORT_CODE
from pswsoap.simulator.handsets import Accepted
from pswsoap.simulator.simulator import Simulator
from pswsoap.store.database import Database, simulation

_KEPT = 10_000
_TIME = attrgetter("at")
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
    """Run the service against a simulator for each account, and yield that of `[gateway]`."""
    with Database(settings.store.url.get_secret_value()) as database:
        database.write(simulation.mark_simulated)
    with (
        own_store.serving(settings),
        _Simulators() as simulators,
        Receiver(on_sms=_take, on_mms=_take, on_report=_take).serve() as partner_url,
        _Simulating(settings, console, simulators, partner_url) as service,
    ):
        yield service, simulators.of(DEFAULT_ACCOUNT)


class _Simulators(ExitStack):
    """A simulator for each account. Together they are the console's `Handsets`."""

    def __init__(self) -> None:
        super().__init__()
        self._by_account: dict[str, Simulator] = {}

    def of(self, account: str) -> Simulator:
        if account not in self._by_account:
            simulator = self.enter_context(Simulator("demo", "demo", most_kept=_KEPT))
            for number, make_fail in _FAILING.items():
                make_fail(simulator, number)
            self._by_account = {**self._by_account, account: simulator}  # pages read it meanwhile
        return self._by_account[account]

    @property
    def numbers(self) -> list[str]:
        simulators = self._by_account.values()
        shown = {number for each in simulators for number in each.numbers}
        taken = [each for one in simulators for each in one.accepted if each.to in shown]
        return list(dict.fromkeys(each.to for each in sorted(taken, key=_TIME, reverse=True)))

    def handset(self, number: str) -> list[Accepted]:
        shown = (each for one in self._by_account.values() for each in one.handset(number))
        return sorted(shown, key=_TIME)

    def reply(self, sender: str, text: str) -> None:
        last = self.handset(sender)[-1:]
        writers = (one for one in self._by_account.values() if last and last[0] in one.accepted)
        next(writers, self.of(DEFAULT_ACCOUNT)).reply(sender, text)


class _Simulating(Service):
    """A service that points every reading of its settings at the simulators."""

    def __init__(
        self,
        settings: Settings,
        console: Callable[..., ConsoleApp] | None,
        simulators: _Simulators,
        partner_url: str,
    ) -> None:
        self._simulators = simulators
        self._made_up = _MadeUp(_demo_partner(partner_url), SecretStr(secrets.token_urlsafe(9)))
        pages = console and partial(console, handsets=simulators)
        super().__init__(_rewired(settings, simulators, self._made_up), pages)
        self._direct_callbacks()

    def apply(self, settings: Settings) -> None:
        super().apply(_rewired(settings, self._simulators, self._made_up))
        self._direct_callbacks()

    def _direct_callbacks(self) -> None:
        logon, trusted = self.settings.callbacks, self.settings.server.tls_cert
        for name, account in self.settings.all_accounts.items():
            simulator, url = self._simulators.of(name), f"{self.url}/accounts/{name}"
            if account.poll:
                simulator.keep_for_polling()
            elif account.path_secret:
                url += f"/events/{account.path_secret}"
                simulator.call_back(url, account.provider, ca_bundle=trusted)
            else:
                simulator.call_back(
                    url + contracts.RECEIVE.url_path,
                    username=logon.username,
                    password=logon.password,
                    ca_bundle=trusted,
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


def _changed(section: Any, **values: Any) -> Any:
    return section.model_copy(update=values)


def _simulated(account: AccountSettings, simulator: Simulator) -> Any:
    """Return the same account, with nothing left that leads to its provider."""
    password, poll = SecretStr(simulator.password), account.poll
    if isinstance(account, MyLinkSettings):
        secret = account.callback_secret or SecretStr(secrets.token_hex(24))
        values = simulator.mylink_account(client_secret=password, callback_secret=secret)
        return _changed(account, **values, proxy=None)
    return _changed(
        account,
        username=simulator.username,
        password=password,
        routes=tuple(simulator.routes("soap", "xml", "form")),
        proxy=None,
        poll=poll
        and _changed(
            poll, url=simulator.poll_url(poll.protocol), idle_seconds=min(poll.idle_seconds, 1)
        ),
    )


def _rewired(settings: Settings, simulators: _Simulators, made_up: _MadeUp) -> Settings:
    """Return the same settings, with every account simulated."""
    allow = settings.callbacks.allow
    return settings.model_copy(
        update={
            "gateway": _simulated(settings.gateway, simulators.of(DEFAULT_ACCOUNT)),
            "accounts": {
                name: _simulated(account, simulators.of(name))
                for name, account in settings.accounts.items()
            },
            "callbacks": _changed(settings.callbacks, allow=allow and (*allow, "127.0.0.1", "::1")),
            "console": _changed(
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
        f"  Submit    {service.url}{contracts.SMS.url_path}?wsdl   user {logon}",
        f"  Receive   {service.url}{contracts.RECEIVE.url_path}?wsdl",
        f"  Gateway   {simulator.url()}   user demo, password demo",
        f"  Failures  {', '.join(_FAILING)}",
        "            rejected, failed, barred, no report, and a lost answer",
        f"  Store     {service.database.name}",
    ]
    if not given.partners:
        form = "USER=demo&PW=demo&RCV=4790000001&TXT=Hei"
        lines.append(f"  Try       curl -d '{form}' {service.url}/")
    return "\n".join(lines)
