"""`Simulator`: starting the simulated gateway, steering it, and seeing what it has taken."""

import json
import ssl
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar

from pswsoap import contracts
from pswsoap.addresses import split_address
from pswsoap.client import Client, Route
from pswsoap.endpoints.hosting import Host, Listener, by_path
from pswsoap.endpoints.mounting import Mount
from pswsoap.endpoints.poll import PollEndpoints
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.errors import SettingsError
from pswsoap.limits import Limits
from pswsoap.model import Event, IncomingSms, numbers
from pswsoap.model.text import check_characters
from pswsoap.push import GATEWAY_PROTOCOLS, BlockingPusher
from pswsoap.settings import Destination, MyLinkSettings, loading
from pswsoap.simulator import mylink
from pswsoap.simulator.faults import GATEWAY_TRANSPORTS, MYLINK, TRANSPORTS, Fault, transports_named
from pswsoap.simulator.gateway import Gateway, reply_number
from pswsoap.simulator.handsets import Accepted

T = TypeVar("T")

_PATHS = {
    "soap": contracts.SMS.url_path,
    "xml": "/sms",
    "tcp": "",
    "form": "/http4sms/sendRef.asp",
    MYLINK: "",
}
_POLL_PATHS = {"rest": "/", "soap": contracts.POLL.url_path}
_PACE = {"form": {"rate": 1000}}


class Simulator:
    """A gateway on loopback. It runs from when it is made until `close`, or the end of `with`.

    Each interface gets a free port of its own, so that one can refuse connections alone; with
    `listen`, the HTTP ones share that address. `speed` multiplies the clock on which
    callbacks are retried and deferred messages fall due. A request above `max_request_bytes` is
    refused.

    It plays MyLINK too, on the interface "mylink". One simulator is one account.
    """

    def __init__(
        self,
        username: str = "demo",
        password: str = "demo",
        *,
        listen: str | None = None,
        tcp_listen: str | None = None,
        tls: ssl.SSLContext | None = None,
        speed: float = 1,
        auto_reply: str | None = None,
        on_accept: Callable[[Accepted], object] | None = None,
        most_kept: int | None = None,
        max_request_bytes: int | None = None,
    ) -> None:
        if not speed > 0:
            raise SettingsError("speed must be more than 0")
        if max_request_bytes is not None and max_request_bytes < 1:
            raise SettingsError("max_request_bytes must be at least 1")
        for address in filter(None, (listen, tcp_listen)):
            split_address(address)
        self.username, self.password = username, password
        self._gateway = Gateway(username, password, speed, most_kept)
        self._gateway.auto_reply, self._gateway.on_accept = auto_reply, on_accept
        self._refusing: set[str] = set()
        self._host = Host(_limits(max_request_bytes))
        try:
            self._listen(listen, tcp_listen, tls)
        except BaseException:
            self.close()
            raise

    def _listen(self, listen: str | None, tcp: str | None, tls: ssl.SSLContext | None) -> None:
        host, free = self._host, "127.0.0.1:0"
        endpoints = SubmitEndpoints(self._gateway.submit, host.limits)
        polling = PollEndpoints(self._gateway.callbacks.queues)
        paths = endpoints.paths | polling.paths | mylink.MyLinkEndpoints(self._gateway).paths
        app = Mount(by_path(paths), host.limits)
        shared = host.http(listen, app, tls) if listen else None
        self._listeners: dict[str, Listener] = {
            name: shared or host.http(free, app, tls) for name in ("soap", "xml", "form", MYLINK)
        }
        self._listeners["tcp"] = host.tcp(tcp or free, endpoints.xml, root="SESSION")
        host.start()

    # Reaching it

    def url(self, transport: str = "soap") -> str:
        """The address of one interface: soap, xml, tcp, form or mylink."""
        if transport not in TRANSPORTS:
            raise SettingsError(f"{transport!r} is not one of {', '.join(TRANSPORTS)}")
        return self._listeners[transport].url + _PATHS[transport]

    def routes(self, *transports: str) -> list[Route]:
        """Routes to these interfaces, by default all four. Forms are not slowed to one a second."""
        return [
            Route.model_validate({"transport": name, "url": self.url(name), **_PACE.get(name, {})})
            for name in transports or GATEWAY_TRANSPORTS
        ]

    def environment(self, *transports: str) -> dict[str, str]:
        """The variables that turn `Client.from_config` and the commands to this simulator."""
        routes = [route.model_dump(exclude_defaults=True) for route in self.routes(*transports)]
        return {
            "PSWSOAP_GATEWAY__USERNAME": self.username,
            "PSWSOAP_GATEWAY__PASSWORD": self.password,
            "PSWSOAP_GATEWAY__ROUTES": json.dumps(routes),
        }

    def mylink_account(self, **settings: Any) -> dict[str, Any]:
        """The keys of an `[accounts.NAME]` that sends to this simulator as MyLINK."""
        return {
            "provider": MYLINK,
            "client_id": self.username,
            "client_secret": self.password,
            "url": self.url(MYLINK),
            "token_url": self.url(MYLINK) + mylink.TOKEN_PATH,
            **settings,
        }

    def client(self, *transports: str, **settings: Any) -> Client:
        """A client of this simulator: by these routes, by all four, or by "mylink"."""
        if transports == (MYLINK,):
            account = loading.build(MyLinkSettings, self.mylink_account(**settings))
            return Client.from_settings(account)
        return Client(self.username, self.password, routes=self.routes(*transports), **settings)

    def call_back(self, url: str, protocol: str = "soap", **settings: Any) -> None:
        """Send reports and replies here. Takes `backup_url`, `username`, `password`, `timeout`.

        The protocol is one of the gateway's, or "mylink".
        """
        if protocol == "poll":
            raise SettingsError("to poll the simulator, give it no callback URL")
        protocols = GATEWAY_PROTOCOLS
        if protocol == MYLINK:  # no destination has that protocol, so it stands in for another
            protocol, protocols = "form", {"form": mylink.CALLBACKS}
        destination = loading.build(Destination, {"url": url, "protocol": protocol, **settings})
        self._replace_pusher(BlockingPusher(destination, protocols))

    def keep_for_polling(self) -> None:
        """Keep reports and replies until they are fetched from `poll_url`, and call nobody back."""
        self._gateway.callbacks.queues.in_use = True
        self._replace_pusher(None)

    def poll_url(self, protocol: str = "rest") -> str:
        """For `gateway.poll`. Both interfaces are on the SOAP interface's port."""
        if protocol not in _POLL_PATHS:
            raise SettingsError(f"{protocol!r} is not one of {', '.join(_POLL_PATHS)}")
        return self._listeners["soap"].url + _POLL_PATHS[protocol]

    def _replace_pusher(self, pusher: BlockingPusher | None) -> None:
        callbacks = self._gateway.callbacks
        earlier, callbacks.pusher = callbacks.pusher, pusher
        if earlier:
            earlier.close()

    # What it has seen

    @property
    def accepted(self) -> list[Accepted]:
        """Every message accepted, in order. One sent twice is here twice."""
        return list(self._gateway.accepted)

    @property
    def acknowledged(self) -> list[Event]:
        """The events that were acknowledged, by the answer to a callback or by a poller."""
        return list(self._gateway.callbacks.acknowledged)

    @property
    def abandoned(self) -> list[Event]:
        """The callbacks whose every retry failed."""
        return list(self._gateway.callbacks.abandoned)

    @property
    def numbers(self) -> list[str]:
        """The handsets that have a message, the latest first."""
        return self._gateway.handsets.numbers()

    def handset(self, number: str) -> list[Accepted]:
        """What this handset would show."""
        return self._gateway.handsets.shown_on(numbers.receiver(number))

    # Steering it

    def reply(self, sender: str, text: str, to: str | None = None) -> None:
        """Text from a handset, by default to whoever last wrote to it."""
        shown = self.handset(sender)
        receiver = to or reply_number(shown[-1] if shown else None)
        text = check_characters("text", text)
        self.push(IncomingSms(sender=numbers.receiver(sender), receiver=receiver, text=text))

    def push(self, event: Event) -> None:
        """Call back with any event, retrying as the gateway does, or keep it for a poll."""
        callbacks = self._gateway.callbacks
        if not (callbacks.pusher or callbacks.queues.in_use):
            raise SettingsError(
                "the simulator has nowhere to call: use call_back(url) first, or keep_for_polling()"
            )
        callbacks.soon(event)

    def fail(self, transport: str | None, fault: Fault | str, times: int | None = None) -> None:
        """Misbehave on one interface, or on all with None, for `times` requests or until healed."""
        if fault not in list(Fault):
            raise SettingsError(f"{fault!r} is not one of {', '.join(Fault)}")
        if times is not None and times < 1:
            raise SettingsError("times must be at least 1")
        if fault == Fault.REFUSE and times is not None:
            raise SettingsError("refused connections cannot be counted; end them with heal()")
        for name in transports_named(transport):
            self._gateway.script.add(name, Fault(fault), times)
            if fault == Fault.REFUSE:
                self._refusing.add(name)
        self._open_and_close_ports()

    def heal(self, transport: str | None = None) -> None:
        """Undo `fail`, on one interface or on all."""
        for name in transports_named(transport):
            self._gateway.script.clear(name)
            self._refusing.discard(name)
        self._open_and_close_ports()

    def reject(self, number: str, reason: str = "Rejected.", transport: str | None = None) -> None:
        """Reject messages to this number from now on, on one interface or on all."""
        for name in transports_named(transport):
            self._gateway.rejections[name, numbers.receiver(number)] = reason

    def report(self, number: str, state: str | None) -> None:
        """Report this state for messages to a number from now on. None sends no report.

        For MyLINK, it may also be a code, such as "4010".
        """
        self._gateway.states[numbers.receiver(number)] = state

    def lose_answer(self, number: str) -> None:
        """Accept messages to this number from now on, but leave their outcome unknown."""
        self._gateway.unanswered.add(numbers.receiver(number))

    def advance(self, seconds: float) -> None:
        """Jump the simulator's clock forward. What falls due then runs in the background."""
        if not seconds >= 0:
            raise SettingsError("the clock only goes forward")
        self._gateway.clock.advance(seconds)

    def _open_and_close_ports(self) -> None:
        needed = {each for name, each in self._listeners.items() if name not in self._refusing}
        for listener in set(self._listeners.values()):
            listener.start() if listener in needed else listener.stop()

    def close(self) -> None:
        """Stop the simulator, and free its ports."""
        self._host.close()
        self._gateway.clock.close()
        if self._gateway.callbacks.pusher:
            self._gateway.callbacks.pusher.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _limits(request_bytes: int | None) -> Limits:
    usual = Limits()
    most = request_bytes or usual.body_bytes
    return Limits(body_bytes=most, buffered_bytes=max(most, usual.buffered_bytes))


def wait_until(condition: Callable[[], T], timeout: float = 10) -> T:
    """Poll until `condition` gives something true, and return that. Callbacks take a moment."""
    end = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > end:
            raise TimeoutError(f"the condition was still false after {timeout:g} seconds")
        time.sleep(0.01)
    return value
