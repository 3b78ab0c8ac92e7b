"""`Client`, which sends messages and asks the gateway about the account."""

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from pswsoap.adapters.failures import Faulted
from pswsoap.client.failover import AmbiguousAttempt, Failover, SendJob, logon_refused
from pswsoap.client.routing import RouteHealth, RouteState
from pswsoap.client.sizing import content_size
from pswsoap.errors import InvalidMessage, LogonRefused, NotSent, OutcomeUnknown, SettingsError
from pswsoap.limits import Limits
from pswsoap.model import Message, Mms, Outcome, Result, Sms, numbers
from pswsoap.model.messages import with_options
from pswsoap.model.results import SubmitResult
from pswsoap.providers import PROVIDERS, Transport
from pswsoap.settings import AccountSettings, BaseRoute, ClientSettings, GatewaySettings, loading
from pswsoap.wire import Wire
from pswsoap.wire.redaction import redacted, usable_reference

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RouteCheck:
    """What trying a route with no message showed."""

    route: BaseRoute
    works: bool
    logon: bool | None
    """Whether the credentials work. None when this route's answer does not tell."""
    detail: str = ""
    url: str = ""
    """The one that was tried: the route's `url`, or its `mms_url`."""


class Client:
    """Sends messages over the first route that accepts them. Safe to share between threads.

    The keyword arguments are the keys of the `[gateway]` settings.
    """

    def __init__(
        self, username: str, password: str, *, limits: Limits | None = None, **settings: Any
    ) -> None:
        values = {"username": username, "password": password, **settings}
        self._open(loading.build(GatewaySettings, values), limits)

    def _open(self, account: AccountSettings, limits: Limits | None) -> None:
        self.settings = account
        self._provider = PROVIDERS[account.provider]
        self._wire = Wire(account, limits or Limits())
        transports = self._provider.transports(account, self._wire)
        self._routes = [RouteState(transport, account) for transport in transports]
        # MMS may have a host of its own, which is up or down by itself.
        self._mms_routes = [
            RouteState(route.transport, account) if route.transport.mms_url else route
            for route in self._routes
        ]
        # The routes of one interface carry the same messages, so one is asked for them all.
        self._carriers = {each.route.interface: each.carries for each in transports}

    @classmethod
    def from_config(cls, path: loading.FilePath | None = None) -> Self:
        """Read `path` (by default `pswsoap.toml`) and the `PSWSOAP_GATEWAY__…` variables."""
        settings = ClientSettings.load(path)
        return cls.from_settings(settings.gateway, settings.limits)

    @classmethod
    def from_settings(cls, gateway: AccountSettings, limits: Limits | None = None) -> Self:
        """Make a client for any provider's account, from settings that are already loaded."""
        client = cls.__new__(cls)
        client._open(gateway, limits)
        return client

    def send(self, message: Message, *, resend_unknown: bool = False) -> Result:
        """Send one message. A failure is a result, never an exception; see `send_many`."""
        return self.send_many([message], resend_unknown=resend_unknown)[0]

    def send_many(
        self,
        messages: Iterable[Message],
        *,
        resend_unknown: bool = False,
        stop: Callable[[], bool] = lambda: False,
        before_sending: Callable[[Sequence[int]], bool] | None = None,
        references: Sequence[str] | None = None,
    ) -> list[Result]:
        """Return one result a message, in order. A failure is a result, never an exception.

        `resend_unknown` tries the next route even when a message may have been sent, and so may
        send it twice; never one with a tariff. Once `stop` returns true no request is begun, and
        the rest is `not_sent`.

        `before_sending` is called right before the first byte of each request, with the indexes
        of its messages. If it returns false or raises, that request is dropped and the run stops.

        `references` has your own id for each message, all different. MyLINK repeats them in its
        reports. The gateway has no field for them.
        """
        failover = Failover(self.settings.secret_text, resend_unknown, stop, before_sending)
        return self._deliver(self._jobs_for(messages, references), failover)

    def number(self, typed: str) -> str:
        """A number in the gateway's form, reading national ones by the `region` setting."""
        return numbers.receiver(typed, self.settings.region)

    def require_route(self, message: Message) -> None:
        """Raise `InvalidMessage`, naming the field, if no route can carry this message."""
        self.settings.require_route(message)

    def balance(self) -> str:
        """The account's balance, in the gateway's own words. It needs an XML or TCP route."""
        failures = []
        for transport in self._balance_transports():
            try:
                return transport.balance()
            except LogonRefused as error:
                raise LogonRefused(self._redacted(logon_refused(error))) from None
            except (NotSent, OutcomeUnknown) as error:  # a question is safe to ask twice
                failures.append(self._redacted(f"{transport.route.url}: {error}"))
        if not failures:
            raise SettingsError(
                "gateway.routes: the balance needs an xml or a tcp route"
                if isinstance(self.settings, GatewaySettings)
                else f"the provider {self.settings.provider} cannot be asked for a balance"
            )
        raise NotSent("; ".join(failures))

    def check(self) -> list[RouteCheck]:
        """Try each route, its `mms_url` if it has one, and the credentials. Nothing is sent."""
        return [
            self._check(route, kind, url)
            for route in self._routes
            for kind, url in (("sms", route.config.url), ("mms", route.transport.mms_url))
            if url
        ]

    def logon_works(self) -> bool | None:
        """Ask the first route that can tell, which SOAP and forms cannot. None if none could."""
        answers = (check.logon for check in self._logon_checks())
        return next((answer for answer in answers if answer is not None), None)

    def is_reachable(self) -> bool:
        """Whether a route answers an empty request, and does not refuse the credentials.

        A SOAP fault is an answer, since some hosts fault on an empty request. An answer
        closes that route's circuit.
        """
        for route in self._routes:
            try:
                route.transport.probe()
            except LogonRefused:
                return False
            except Faulted:
                pass
            except (NotSent, OutcomeUnknown):
                continue
            # SOAP and forms answer an empty request whatever the password.
            if not route.transport.tells_logon and self.logon_works() is False:
                return False
            route.answered()
            return True
        return False

    def health(self) -> list[RouteHealth]:
        """Each route's failures in a row, whether its circuit is open, and its last error."""
        return [route.health for route in self._routes]

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does this too."""
        self._wire.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client {self.settings.logon_name!r}>"

    # `AsyncClient` takes these two steps apart, to see the jobs while they are under way.

    def _jobs_for(
        self, messages: Iterable[Message], references: Sequence[str] | None
    ) -> list[SendJob]:
        complete = map(self._with_defaults, messages)
        jobs = [SendJob(index, each, content_size(each)) for index, each in enumerate(complete)]
        if references is not None and self._provider.takes_references:
            usable = {
                each for each in references if usable_reference(each) and each == each.strip()
            }
            if not len(jobs) == len(references) == len(usable):
                raise ValueError("references must be one for each message, short and all different")
            for job, reference in zip(jobs, references, strict=True):
                job.own_reference = reference
        return jobs

    def _deliver(self, jobs: list[SendJob], failover: Failover) -> list[Result]:
        for interfaces, batch in self._batches(jobs):
            routes = self._mms_routes if isinstance(batch[0].message, Mms) else self._routes
            failover.deliver(
                batch, [each for each in routes if each.config.interface in interfaces]
            )
        if failover.ambiguous and not failover.has_logged_on:
            self._check_password(failover.ambiguous)
        return [job.result() for job in jobs]

    def _with_defaults(self, message: Message) -> Message:
        if not isinstance(message, Message):
            raise TypeError(f"expected an Sms or another message, not {type(message).__name__}")
        if self.settings.sender and not message.sender:
            message = with_options(message, sender=self.settings.sender)
        if self.settings.gsm_extension and isinstance(message, Sms):
            message = with_options(message, gsm_extension=True)
        return message

    def _batches(self, jobs: list[SendJob]) -> Iterator[tuple[tuple[str, ...], list[SendJob]]]:
        """Group what can share a request on every route that it may come to try."""
        groups: dict[tuple[tuple[str, ...], Hashable], list[SendJob]] = {}
        for job in jobs:
            message = job.message
            if fits := tuple(
                [name for name, carries in self._carriers.items() if carries(message)]
            ):
                groups.setdefault((fits, self._provider.batch_key(message)), []).append(job)
                continue
            try:
                self.require_route(message)
            except InvalidMessage as reason:
                job.untried_because = SubmitResult(Outcome.REJECTED, detail=str(reason))
        for (fits, _), group in groups.items():
            for start in range(0, len(group), self.settings.batch_size):
                yield fits, group[start : start + self.settings.batch_size]

    def _check_password(self, ambiguous: list[AmbiguousAttempt]) -> None:
        """Ask by XML whether these attempts failed for a wrong password, and if so correct them.

        SOAP and forms may answer a wrong password as they do a bad message.
        """
        if any(each.attempt.outcome is Outcome.UNKNOWN for each in ambiguous):
            is_wrong = self._password_is_proved_wrong()
        else:
            is_wrong = self.logon_works() is False
        if is_wrong:
            log.error("the gateway refused the credentials, so no message was sent")
            for each in ambiguous:
                each.blame_logon()

    def _password_is_proved_wrong(self) -> bool:
        """Whether a route refuses the logon, and none accepts it. A mistake sends a message twice.

        A refusal by TCP is no proof: a host that is unavailable has no other way to say so there.
        """
        is_refused = False
        for check in self._logon_checks():
            if check.logon:
                return False
            is_refused |= check.logon is False and check.route.transport != "tcp"
        return is_refused

    def _logon_checks(self) -> Iterator[RouteCheck]:
        for route in self._routes:
            if route.transport.tells_logon and not route.resting:
                yield self._check(route, "sms", route.config.url)

    def _balance_transports(self) -> list[Transport]:
        routes = sorted(self._routes, key=lambda route: route.resting)
        return [each.transport for each in routes if each.transport.has_balance]

    def _check(self, route: RouteState, kind: str, url: str) -> RouteCheck:
        try:
            return RouteCheck(route.config, True, route.transport.probe(kind) or None, url=url)
        except LogonRefused as error:
            return RouteCheck(route.config, False, False, self._redacted(logon_refused(error)), url)
        except (NotSent, OutcomeUnknown) as error:
            return RouteCheck(route.config, False, None, self._redacted(str(error)), url)

    def _redacted(self, words: str) -> str:
        return redacted(words, self.settings.secret_text)


def carry_over(earlier: Client, later: Client) -> None:
    """Let a client that replaces another know how the routes that they share have been doing."""
    for old, new in ((earlier._routes, later._routes), (earlier._mms_routes, later._mms_routes)):
        known = {route.config: route for route in old}
        for route in new:
            if route.config in known:
                route.learn_from(known[route.config])
