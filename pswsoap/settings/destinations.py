"""A destination for events: where it is, how it is spoken to, and how we log on to it."""

import base64
import binascii
import re
import ssl
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from pswsoap.model.text import UNSENDABLE
from pswsoap.settings import absence
from pswsoap.settings.gateway import Connection, check_url
from pswsoap.settings.loading import Section, fetch_secret, read_secret

_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")
_OUR_HEADERS = re.compile(
    r"content-(type|length)|transfer-encoding|connection|soapaction|psw-message-type"
    r"|pswsoap-.*|webhook-.*",
    re.IGNORECASE,
)
_OVER_HTTP = ("soap", "xml", "form", "form-get", "webhook")
# The settings that mean something only to some protocols.
_PROTOCOLS_WITH = {
    "soap_version": ("soap",),
    "addressing": ("soap",),
    "username_token": ("soap",),
    "charset": ("form", "form-get"),
    **dict.fromkeys(("accept", "headers", "oauth", "client_cert"), _OVER_HTTP),
}


class OAuth(Section):
    """OAuth 2 client credentials."""

    token_url: str
    client_id: str = Field(min_length=1)
    client_secret: SecretStr | None = None
    client_secret_file: Path | None = None
    client_secret_env: str | None = None
    scope: str | None = None
    parameters: dict[str, str] = Field(default_factory=dict)
    """More fields for the token request, such as `audience` or `resource`."""
    credentials: Literal["basic", "body"] = "basic"
    """Where in the token request the id and the secret go."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_url(self.token_url, "token")
        fetch_secret(self, "client_secret")
        if absence.lacks(self.client_secret):
            raise ValueError("give client_secret, client_secret_file or client_secret_env")
        if own := self.parameters.keys() & {"grant_type", "scope", "client_id", "client_secret"}:
            raise ValueError(f"{min(own)} does not belong in parameters")
        return self

    @property
    def secret_text(self) -> str:
        return self.client_secret.get_secret_value() if self.client_secret else ""


class Destination(Connection):
    """A server that events are pushed to.

    `username` and `password` are sent as Basic authentication, or as a `username_token`.
    """

    protocol: Literal["soap", "xml", "form", "form-get", "tcp", "webhook", "poll"] = "soap"
    url: str
    backup_url: str | None = None
    accept: Literal["contract", "http", "redirect"] = "contract"
    """What counts as taken: the protocol's own acknowledgement, any 2xx, or also 302 and 303."""
    charset: Literal["latin-1", "utf-8"] = "latin-1"
    soap_version: Literal["1.1", "1.2"] = "1.1"
    addressing: bool = False
    """Whether a SOAP push has WS-Addressing's Action, To and MessageID."""
    username_token: Literal["text", "digest"] | None = None
    oauth: OAuth | None = None
    client_cert: Path | None = None
    client_key: Path | None = None
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    """Once built, this also holds those from files and variables."""
    headers_file: dict[str, Path] = Field(default_factory=dict)
    headers_env: dict[str, str] = Field(default_factory=dict)
    secret: SecretStr | None = None
    """Signs webhooks: "whsec_" and base64."""
    secret_file: Path | None = None
    secret_env: str | None = None
    old_secret: SecretStr | None = None
    """Signs them too, until the receiver has the new one."""
    old_secret_file: Path | None = None
    old_secret_env: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_polled:
            return self
        for url in self.urls:
            check_url(url, self.protocol)
        self._fetch_headers()
        for key, protocols in _PROTOCOLS_WITH.items():
            value = getattr(self, key)
            is_set = value and value != Destination.model_fields[key].default
            if is_set and self.protocol not in protocols:
                raise ValueError(f"{key} does not apply to the protocol {self.protocol}")
        self._check_signing()
        self._check_authorization()
        self._check_certificate()
        return self

    @property
    def is_polled(self) -> bool:
        """Whether the other side fetches its events, so that there is nowhere to push."""
        return self.protocol == "poll"

    @property
    def urls(self) -> tuple[str, ...]:
        """Every address that is pushed to."""
        return tuple(url for url in (self.url, self.backup_url) if url is not None)

    @property
    def longest_push(self) -> float:
        """The most seconds that a push takes: two addresses, each with two tokens and requests."""
        return 2 * self.timeout * (4 if self.oauth else 1)

    @property
    def uses_basic(self) -> bool:
        return bool(self.username) and not self.username_token

    @property
    def signing_keys(self) -> dict[str, bytes]:
        """The webhook's keys, by the name of their setting. One is empty if it is not base64."""
        secrets = {"secret": self.secret, "old_secret": self.old_secret}
        return {name: _signing_key(secret) for name, secret in secrets.items() if secret}

    def identify(self, context: ssl.SSLContext) -> None:
        """Make the context show the client certificate."""
        if self.client_cert:
            context.load_cert_chain(self.client_cert, self.client_key, password="")

    def _fetch_headers(self) -> None:
        headers = {
            **{k: read_secret("headers", file, None) for k, file in self.headers_file.items()},
            **{k: read_secret("headers", None, name) for k, name in self.headers_env.items()},
            **self.headers,
        }
        for name, value in headers.items():
            _check_header(name, value)
        if len({name.lower() for name in headers}) < len(headers):
            raise ValueError("headers: a name is given twice, in different letter case")
        self.__dict__["headers"] = headers

    def _check_signing(self) -> None:
        fetch_secret(self, "secret")
        fetch_secret(self, "old_secret")
        keys = self.signing_keys
        if keys and self.protocol != "webhook":
            raise ValueError("only a webhook is signed with a secret")
        if self.protocol == "webhook" and absence.lacks(keys.get("secret")):
            raise ValueError(
                'a webhook needs a secret: "whsec_" and the output of `openssl rand -base64 32`'
            )
        if not all(keys.values()):
            raise ValueError('old_secret must be "whsec_" and base64')

    def _check_authorization(self) -> None:
        if self.username_token and (not self.username or absence.lacks(self.password)):
            raise ValueError("username_token needs username and password")
        if self.username_token and UNSENDABLE.search(f"{self.username}{self.secret_text}"):
            raise ValueError("username_token cannot carry a control character in the credentials")
        claims = {
            "username": self.uses_basic,
            "oauth": self.oauth,
            "headers": "authorization" in map(str.lower, self.headers),
        }
        if len(rivals := [key for key, claim in claims.items() if claim]) > 1:
            raise ValueError(f"{' and '.join(rivals)} each set the Authorization header; keep one")

    def _check_certificate(self) -> None:
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        if not self.client_cert:
            return
        if not all(url.lower().startswith("https:") for url in self.urls):
            raise ValueError("client_cert needs URLs that start with https://")
        if absence.is_excused():  # the key is a secret too
            return
        try:
            self.identify(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        except OSError as error:
            raise ValueError(
                f"client_cert and client_key must be a PEM chain and its unencrypted key: {error}"
            ) from None


def _check_header(name: str, value: SecretStr) -> None:
    if not _HEADER_NAME.fullmatch(name):  # which is not quoted, as it may be a whole header
        raise ValueError("headers: a name may hold letters, digits and hyphens")
    if _OUR_HEADERS.fullmatch(name):
        raise ValueError(f"headers: {name} is set by pswsoap")
    if not _HEADER_VALUE.fullmatch(value.get_secret_value()):
        raise ValueError(f"headers: {name} must be one line of ASCII, with no space at either end")


def _signing_key(secret: SecretStr) -> bytes:
    text = secret.get_secret_value().removeprefix("whsec_")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except (binascii.Error, ValueError):
        return b""
