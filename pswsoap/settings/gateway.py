"""The `[gateway]` section, and the settings that any account or connection has."""

import re
import ssl
from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, Field, PositiveFloat, SecretStr, model_validator

from pswsoap.adapters import capabilities
from pswsoap.adapters.fields import WireFormat
from pswsoap.addresses import is_loopback
from pswsoap.errors import InvalidMessage
from pswsoap.limits import Limits
from pswsoap.model import Message, checks, numbers
from pswsoap.model.text import GSM_PART, UNSENDABLE
from pswsoap.settings.absence import AbsentSecret
from pswsoap.settings.loading import Root, Section, WithPassword, fetch_secret
from pswsoap.settings.number_ranges import NumberRange

ACKNOWLEDGE_SECONDS = 20
"""How long the gateway waits before a polled item that is not acknowledged comes again."""
_OLDER_PATH = re.compile(r"/http4sms/\w+\.asp$", re.IGNORECASE)


def _split(url: str) -> SplitResult:
    """Split a URL. urllib's own errors are dropped, as they quote it and it may hold a password."""
    try:
        parts = urlsplit(url)
        if parts.port != 0:
            return parts
    except ValueError:
        pass
    raise ValueError("the URL's host or port is malformed")


def check_url(url: str | None, protocol: str) -> None:
    """Raise `ValueError` unless this is a URL for the protocol, with no logon in it."""
    if url is None:
        return
    parts = _split(url)
    if "@" in parts.netloc:
        raise ValueError("a URL must not hold credentials; use username and password")
    if protocol == "tcp" and not (parts.scheme == "tcp" and parts.hostname and parts.port):
        raise ValueError("a tcp URL looks like tcp://host:1111")
    is_web = parts.scheme in ("http", "https") and parts.hostname
    if protocol != "tcp" and not is_web:
        raise ValueError(f"a {protocol} URL starts with https:// or http://, and names a host")
    if re.search(r"\s", url):
        raise ValueError("a URL must not hold white space")


def _sender(text: str) -> str | None:
    try:
        checked: str | None = checks.OPTIONS["sender"]("sender", text)
    except InvalidMessage as error:
        raise ValueError(error.rule) from None
    return checked


@cache
def _range_in(entry: str) -> NumberRange | None:
    """Read an entry of `senders` as a range, if it has the look of one."""
    is_range = re.fullmatch(r"\+?[0-9]+\s*-\s*\+?[0-9]+", entry)
    return NumberRange.parse(entry) if is_range else None


def _sender_or_range(text: str) -> str:
    entry = text.strip()
    checked = entry if _range_in(entry) else _sender(entry)
    if not checked:
        raise ValueError("is empty")
    return checked


def _region(text: str) -> str:
    try:
        return numbers.check_region(text)
    except InvalidMessage as error:
        raise ValueError(error.rule) from None


def _ca_bundle(path: Path) -> Path:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except OSError:
        raise ValueError(f"{path} is not a readable file of PEM certificates") from None
    return path


def _proxy(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    if not re.fullmatch(r"https?://[^\s/?#\\]+/?", text) or not _split(text).hostname:
        raise ValueError(
            "a proxy URL looks like http://host:3128; percent-encode credentials in it"
        )
    return url


Sender = Annotated[str, AfterValidator(_sender)]
Region = Annotated[str, AfterValidator(_region)]


class BaseRoute(Section):
    """One way to a provider."""

    transport: str
    url: str

    @property
    def interface(self) -> str:
        """The format of its requests."""
        return self.transport

    @property
    def urls(self) -> list[str]:
        """Every address that a message on this route can go to."""
        return [self.url]


class Route(BaseRoute):
    """One way to the gateway, for the `routes` of a client."""

    transport: Literal["soap", "xml", "tcp", "form"]
    url: str
    mms_url: str | None = None
    """SOAP only. By default MMS.asmx beside an SMS.asmx, and otherwise `url`."""
    goods_url: str | None = None
    """Form only. By default /http4sms2/send.aspx on the older hosts, and otherwise `url`."""
    rate: PositiveFloat = 1
    """Form only: requests a second."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, transport in (("mms_url", "soap"), ("goods_url", "form"), ("rate", "form")):
            if (
                self.transport != transport
                and getattr(self, key) != Route.model_fields[key].default
            ):
                raise ValueError(f"{key} belongs to a {transport} route")
        for url in (self.url, self.mms_url, self.goods_url):
            check_url(url, self.transport)
        return self

    @property
    def interface(self) -> WireFormat:
        """The format of its requests. TCP carries the same XML as HTTP does."""
        return "xml" if self.transport == "tcp" else self.transport

    @property
    def url_for_mms(self) -> str:
        """`mms_url`, or its default."""
        if self.transport != "soap":
            return self.url
        return self.mms_url or re.sub(r"(?i)sms\.asmx$", "MMS.asmx", self.url)

    @property
    def url_for_goods(self) -> str:
        """`goods_url`, or its default."""
        if self.transport != "form":
            return self.url
        return self.goods_url or _OLDER_PATH.sub("/http4sms2/send.aspx", self.url)

    @property
    def urls(self) -> list[str]:
        """Every address that a message on this route can go to."""
        return list(dict.fromkeys([self.url, self.url_for_mms, self.url_for_goods]))


DEFAULT_ROUTES = (
    Route(
        transport="soap",
        url="https://soap.pswin.com/",
        mms_url="https://secure.pswin.com/SOAP/MMS.asmx",
    ),
    Route(transport="xml", url="https://xml.pswin.com/"),
    Route(transport="xml", url="https://xml2.pswin.com/"),
    Route(transport="form", url="https://simple.pswin.com/"),
    Route(transport="form", url="https://simple2.pswin.com/"),
)


class PollSettings(Section):
    """Where the service fetches messages and reports, for an account that cannot be called."""

    protocol: Literal["rest", "soap"] = "rest"
    url: str
    idle_seconds: float = Field(default=10, gt=0, le=3600)
    """The wait after an empty answer or a failure."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_url(self.url, self.protocol)
        return self


class NetworkSettings(Section):
    """How to reach another server."""

    timeout: PositiveFloat = 30
    """Seconds for a whole attempt, from looking up the host to the last byte of the reply."""
    keep_alive: float = Field(default=1.5, ge=0)
    """Seconds that a connection may idle and still be used. Keep it below the server's own."""
    ca_bundle: Annotated[Path, AfterValidator(_ca_bundle)] | None = None
    proxy: Annotated[SecretStr, AfterValidator(_proxy)] | None = None
    proxy_file: Path | None = None
    proxy_env: str | None = None

    @model_validator(mode="after")
    def _fetch_proxy(self) -> Self:
        fetch_secret(self, "proxy")
        if self.proxy and not isinstance(self.proxy, AbsentSecret):
            _proxy(self.proxy)
        return self


class Connection(NetworkSettings, WithPassword):
    """How to reach another server, and log on to it with a password."""

    username: str | None = None

    @model_validator(mode="after")
    def _check_logon(self) -> Self:
        if UNSENDABLE.search(f"{self.username}{self.secret_text}"):
            raise ValueError("the username or password holds a control character")
        return self


class AccountSettings(NetworkSettings):
    """What the section of any provider's account has."""

    LOGON_KEYS: ClassVar[tuple[str, str]] = ("username", "password")

    provider: str
    sender: Sender | None = None
    senders: tuple[Annotated[str, AfterValidator(_sender_or_range)], ...] | None = None
    """The sender IDs, short codes and ranges of numbers that belong to the account."""
    region: Region | None = None
    rate: PositiveFloat | None = None
    """Messages a second, which the service keeps to."""
    batch_size: int = Field(default=100, ge=1, le=1_000)
    batch_bytes: int = Field(default=60_000, ge=1)
    """The most in a request of several messages. WCF refuses more than 65,536 by default."""
    rest_after: int = Field(default=3, ge=1)
    """Failures in a row that put a route to rest. One timeout is always enough."""
    rest_seconds: PositiveFloat = 30
    gsm_extension: bool = False
    part_size: int = Field(default=GSM_PART, ge=1, le=160)

    if TYPE_CHECKING:  # each is a key of one provider's section, and a property of another's

        @property
        def routes(self) -> Sequence[BaseRoute]: ...
        @property
        def poll(self) -> PollSettings | None: ...
        @property
        def secret_text(self) -> str: ...

    @property
    @abstractmethod
    def logon_name(self) -> str | None:
        """The name that the provider knows the account by. None if it is not given."""

    @property
    @abstractmethod
    def urls(self) -> list[str]:
        """The addresses that are called for the account."""

    @abstractmethod
    def require_route(self, message: Message) -> None:
        """Raise `InvalidMessage`, naming the field, if the account cannot carry this message."""

    @property
    def path_secret(self) -> str | None:
        """The secret that ends the path of its callbacks, if that is how they are guarded."""
        return None

    @property
    def is_local(self) -> bool:
        """Every URL leads to this host, so the provider is taken to be a simulator."""
        return all(is_loopback(urlsplit(url).hostname or "") for url in self.urls)

    def lists_sender(self, sender: str) -> bool:
        """Whether this is the account's `sender`, or among its `senders`."""
        if sender == self.sender or not self.senders:
            return sender == self.sender
        entries = ((entry, _range_in(entry)) for entry in self.senders)
        return any(span.covers(sender) if span else entry == sender for entry, span in entries)


class GatewaySettings(Connection, AccountSettings):
    """The `[gateway]` section, or another account with PSWinCom."""

    provider: Literal["pswincom"] = "pswincom"
    routes: tuple[Route, ...] = Field(default=DEFAULT_ROUTES, min_length=1)
    poll: PollSettings | None = None

    @property
    def has_account(self) -> bool:
        return bool(self.username or self.password)

    @property
    def logon_name(self) -> str | None:
        return self.username

    @property
    def urls(self) -> list[str]:
        return [each.url for each in (*self.routes, self.poll) if each]

    def require_route(self, message: Message) -> None:
        if capabilities.obstacle(self.routes[0].interface, message):
            capabilities.require([route.interface for route in self.routes], message)


class ClientSettings(Root):
    """A settings file as a client sees it. The service checks the sections that are its own."""

    gateway: GatewaySettings = GatewaySettings()
    limits: Limits = Limits()

    accounts: Any = Field(default=None, repr=False)
    server: Any = Field(default=None, repr=False)
    store: Any = Field(default=None, repr=False)
    callbacks: Any = Field(default=None, repr=False)
    rules: Any = Field(default=None, repr=False)
    partners: Any = Field(default=None, repr=False)
    dispatch: Any = Field(default=None, repr=False)
    console: Any = Field(default=None, repr=False)
