"""The settings file as the service sees it, with the sections that only the service has."""

import itertools
import re
import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PrivateAttr, SecretStr, model_validator

from pswsoap.addresses import Networks, is_loopback, split_address
from pswsoap.errors import SettingsError
from pswsoap.limits import Limits
from pswsoap.model import numbers
from pswsoap.settings import absence, certificates
from pswsoap.settings.accounts import FirstAccount, OtherAccounts
from pswsoap.settings.console import ConsoleSettings
from pswsoap.settings.gateway import AccountSettings, GatewaySettings
from pswsoap.settings.loading import (
    DEFAULT_FILE,
    FilePath,
    Root,
    Section,
    WithPassword,
    checked_by,
    fetch_secret,
)
from pswsoap.settings.partners import Delivery, PartnerSettings
from pswsoap.settings.policy import DEFAULT_ACCOUNT, Policy
from pswsoap.settings.rules import RuleSettings

LIST_PARTNER = "bulk"
"""Whom a list belongs to unless it names another. It needs no section in the settings."""

_MOST_DIGEST_KEYS = 4
_INHERITED_KEYS = {"region", "gsm_extension"}  # by an account, from [gateway]


Address = Annotated[str, checked_by(split_address)]
Ranges = Annotated[tuple[str, ...], checked_by(Networks)]


class ServerSettings(Section):
    listen: Address = "127.0.0.1:8080"
    tcp_listen: Address | None = None
    tcp_allow: Ranges = ()
    public_url: str | None = Field(default=None, pattern=r"^https?://\S+$")
    tls_cert: Path | None = None
    tls_key: Path | None = None
    trusted_proxies: Ranges = ()
    metrics_allow: Ranges = Field(default=("127.0.0.0/8", "::1"), min_length=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    processes: int | None = Field(default=None, ge=1, le=64)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        if self.tls_cert is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            raise SettingsError(
                f"server.tls_cert and tls_key must be a PEM chain and its unencrypted key: {error}"
            ) from None
        return context


class StoreSettings(Section):
    url: SecretStr = SecretStr("sqlite:///pswsoap.db")
    url_file: Path | None = None
    url_env: str | None = None
    retention_days: PositiveFloat | None = None
    _doubt: str | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _fetch_url(self) -> Self:
        fetch_secret(self, "url")
        return self

    @property
    def doubt(self) -> str | None:
        """Why a store that is begun at `url` might be a second one for these settings."""
        return self._doubt

    def located(self, settings_file: Path) -> Self:
        """Return a copy in which a relative path is resolved for this settings file."""
        from pswsoap.settings.store_location import locate  # which loads SQLAlchemy

        if isinstance(self.url, absence.AbsentSecret):
            return self
        url, doubt = locate(self.url.get_secret_value(), settings_file)
        located = self.model_copy(update={"url": SecretStr(url)})
        located._doubt = doubt
        return located


class CallbackSettings(WithPassword):
    username: str | None = None
    allow: Ranges = ()
    tcp_listen: Address | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if absence.lacks(self.password) if self.username else self.password:
            raise ValueError("give both username and password, or neither")
        return self


class DispatchSettings(Section):
    workers: int = Field(default=4, ge=1, le=64)
    rate: PositiveFloat | None = None
    max_queue: int = Field(default=1_000_000, ge=1)
    request_reports: bool = True
    report_hours: PositiveFloat = 72
    lease_seconds: float = Field(default=10, ge=1)
    longest_backoff: PositiveFloat = 30
    settle_unknown: bool = False


class Settings(Root):
    """The whole settings file."""

    gateway: FirstAccount = GatewaySettings()
    accounts: OtherAccounts = Field(default_factory=dict)
    server: ServerSettings = ServerSettings()
    store: StoreSettings = StoreSettings()
    callbacks: CallbackSettings = CallbackSettings()
    dispatch: DispatchSettings = DispatchSettings()
    rules: RuleSettings = RuleSettings()
    partners: dict[str, PartnerSettings] = Field(default_factory=dict)
    console: ConsoleSettings = ConsoleSettings()
    limits: Limits = Limits()
    _former_keys: dict[str, list[SecretStr]] = PrivateAttr(default_factory=dict)

    @classmethod
    def load(cls, path: FilePath | None = None, *, simulating: bool = False) -> Self:
        settings = super().load(path, simulating=simulating)
        store = settings.store.located(Path(path or DEFAULT_FILE))
        return settings.model_copy(update={"store": store})

    @model_validator(mode="after")
    def _check_partners(self) -> Self:
        for name in self.partners:
            if not re.fullmatch(r"[\w.@\-]{1,64}", name):
                raise ValueError(f"partners: the name {name!r} may hold letters, digits and _.@-")
        for (one, first), (other, second) in itertools.combinations(self.partners.items(), 2):
            if set(first.tokens) & set(second.tokens):
                raise ValueError(f"partners {one} and {other} have the same token")
            if first.clashes_with(second):
                raise ValueError(
                    f"partners {one} and {other} claim the same numbers; "
                    "give each its own numbers, or a keyword"
                )
        return self

    @model_validator(mode="after")
    def _check_accounts(self) -> Self:
        for name, account in self.accounts.items():
            if name == DEFAULT_ACCOUNT:
                raise ValueError(f"accounts: the account named {name} is the section [{name}]")
            if not re.fullmatch(r"[a-z0-9_\-]{1,32}", name):  # it is part of a URL, in any case
                raise ValueError(f"accounts: the name {name!r} may hold a-z, digits, _ and -")
            if not account.logon_name or absence.lacks(account.secret_text):
                raise ValueError(f"accounts.{name} needs a username and a password")
        sections = {f"partners.{name}": each for name, each in self.partners.items()}
        for section, each in {"rules": self.rules, **sections}.items():
            if unknown := [name for name in each.accounts if name not in self.all_accounts]:
                known = ", ".join(self.all_accounts)
                raise ValueError(f"{section}.accounts names {unknown[0]!r}; choose from {known}")
        return self

    @model_validator(mode="after")
    def _share_region(self) -> Self:
        """With no account in `[gateway]`, read typed numbers in the region of the others."""
        regions = {each.region for each in self.accounts.values()}
        if len(regions) == 1 and not (self.gateway.has_account or self.gateway.region):
            self.__dict__["gateway"] = self.gateway.model_copy(update={"region": regions.pop()})
        return self

    @model_validator(mode="after")
    def _check_user_header(self) -> Self:
        if self.console.user_header and not self.server.trusted_proxies:
            raise ValueError("console.user_header is believed only from server.trusted_proxies")
        return self

    @model_validator(mode="after")
    def _spread_rules(self) -> Self:
        self.partners.update({name: self.partner(name) for name in self.partners})
        return self

    def partner(self, name: str) -> PartnerSettings:
        """Return a partner's settings, with `[rules]` as defaults. Any name has those."""
        return (self.partners.get(name) or PartnerSettings()).under(self.rules)

    @property
    def all_accounts(self) -> dict[str, AccountSettings]:
        """Every account by name, `[gateway]` first."""
        found: dict[str, AccountSettings] = {DEFAULT_ACCOUNT: self.gateway}
        for name, account in self.accounts.items():
            missing = _INHERITED_KEYS - account.model_fields_set
            found[name] = account.model_copy(update={k: getattr(self.gateway, k) for k in missing})
        return found

    @property
    def sending_accounts(self) -> list[str]:
        """The names of the accounts that have credentials."""
        return [DEFAULT_ACCOUNT] * self.gateway.has_account + list(self.accounts)

    def accounts_of(self, partner: str) -> dict[str, AccountSettings]:
        """Return the accounts that a partner may use, in the order that they are tried.

        With no credentials anywhere, messages are taken and wait for those of `[gateway]`.
        """
        accounts, usable = self.all_accounts, self.sending_accounts or [DEFAULT_ACCOUNT]
        return {name: accounts[name] for name in self.partner(partner).accounts if name in usable}

    def first_account(self, partner: str) -> AccountSettings:
        """Return the account by whose `region` and alphabet a partner's messages are read."""
        return next(iter(self.accounts_of(partner).values()), self.gateway)

    def for_list(self, partner: str, region: str | None = None) -> Self:
        """Return a copy that reads a list's numbers in `region`, or in that of its partner."""
        chosen = numbers.check_region(region) if region else self.first_account(partner).region
        gateway = self.gateway.model_copy(update={"region": chosen})
        return self.model_copy(update={"gateway": gateway})

    def knows(self, name: str) -> bool:
        """Whether messages may be sent under this name."""
        return name == LIST_PARTNER or name in self.partners

    def digest_keys(self, name: str) -> list[SecretStr]:
        """Return the key for digests of this partner's secret texts, and then the earlier keys."""
        partner = self.partners[name]
        current = partner.password_hash or partner.password or self.gateway.password
        current = current or partner.token or SecretStr(self.first_account(name).secret_text)
        old = partner.old_password_hash or partner.old_password or partner.old_token
        keys = [current, *([old] if old else []), *self._former_keys.get(name, ())]
        return list(dict.fromkeys(keys))[:_MOST_DIGEST_KEYS]

    def succeeding(self, earlier: "Settings") -> Self:
        """Return a copy that still knows the digest keys of the `earlier` settings."""
        copy = self.model_copy()
        copy._former_keys = {name: earlier.digest_keys(name) for name in earlier.partners}
        return copy

    def certificate_owners(self) -> dict[str, str]:
        files = {name: each.certificates for name, each in self.partners.items()}
        return certificates.owners_of(files)

    def tls_context(self) -> ssl.SSLContext | None:
        """Build the server's TLS context. It asks for a client certificate if a partner has one."""
        context = self.server.tls_context()
        if owners := self.certificate_owners():
            if context is None:
                raise SettingsError(
                    f"partners.{min(owners.values())}.certificates needs server.tls_cert: "
                    "only the server that ends TLS can check a client certificate"
                )
            certificates.ask_for(context, list(owners))
        return context

    @property
    def has_secret_texts(self) -> bool:
        return any(each.hides_text for each in (self.rules, *self.partners.values()))

    def require_guards(self) -> None:
        """Raise if something listens beyond loopback without the guard that it needs."""
        self._require_guarded_callbacks()
        server = self.server
        if server.tcp_listen and not (server.tcp_allow or _is_local(server.tcp_listen)):
            raise SettingsError(
                "server.tcp_listen is beyond loopback, and TCP carries passwords in clear text; "
                "set server.tcp_allow"
            )

    def _require_guarded_callbacks(self) -> None:
        """Callbacks are not signed, so anyone who can reach them could forge messages."""
        callbacks = self.callbacks
        if not (callbacks.allow or callbacks.username or _is_local(self.server.listen)):
            raise SettingsError(
                f"server.listen is {self.server.listen}, beyond loopback, and callbacks are "
                "unguarded; set callbacks.username and callbacks.password, or callbacks.allow"
            )
        if callbacks.tcp_listen and not (callbacks.allow or _is_local(callbacks.tcp_listen)):
            raise SettingsError(
                "callbacks.tcp_listen is beyond loopback, and TCP carries no password; "
                "set callbacks.allow"
            )

    @property
    def pollers(self) -> dict[str, Delivery]:
        """The partners that fetch their own events."""
        deliveries = {name: partner.deliver for name, partner in self.partners.items()}
        return {name: each for name, each in deliveries.items() if each and each.is_polled}

    @property
    def policy(self) -> Policy:
        partners = self.partners.items()
        return Policy(
            forwarded=frozenset(name for name, partner in partners if partner.deliver),
            known=frozenset({LIST_PARTNER, *self.partners}),
            opting_out=frozenset(name for name, partner in partners if partner.opt_out),
            resending=frozenset(name for name, partner in partners if partner.resend_unknown),
            always_reported=frozenset(name for name, each in partners if each.reports == "always"),
            accounts=frozenset(self.sending_accounts),
            request_reports=self.dispatch.request_reports,
            report_seconds=self.dispatch.report_hours * 3600,
            lease_seconds=self.dispatch.lease_seconds,
            longest_backoff=self.dispatch.longest_backoff,
        )


def _is_local(address: str) -> bool:
    return is_loopback(split_address(address)[0])
