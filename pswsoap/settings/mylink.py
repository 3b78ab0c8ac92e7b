"""An account with MyLINK, and what such an account can carry."""

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from pswsoap.errors import UnsupportedField
from pswsoap.model import Message, Sms
from pswsoap.model.messages import OPTION_DEFAULTS
from pswsoap.settings import absence
from pswsoap.settings.destinations import OAuth
from pswsoap.settings.gateway import AccountSettings, BaseRoute, check_url
from pswsoap.settings.loading import fetch_secret

MESSAGES_PATH = "/sms/v1/messages"
_MOST_TTL = 48 * 60
# Named by what it has, so that a new option of a message is refused, and never dropped.
_CARRIED = ("sender", "receipt", "ttl")
_LACKS = tuple(option for option in OPTION_DEFAULTS if option not in _CARRIED)
_ADVICE = {"session_data": "; a partner's session_data_is_reference keeps it with the service"}
_PATH_SEGMENT = re.compile(r"[A-Za-z0-9._~\-]+")


class MyLinkSettings(AccountSettings):
    """An account with MyLINK, for `Client.from_settings`. It has the keys of `[accounts.NAME]`."""

    LOGON_KEYS = ("client_id", "client_secret")

    provider: Literal["mylink"] = "mylink"
    client_id: str = Field(min_length=1)
    client_secret: SecretStr | None = None
    client_secret_file: Path | None = None
    client_secret_env: str | None = None
    callback_secret: SecretStr | None = None
    """The end of the path that MyLINK calls back at. With none, no callback is taken."""
    callback_secret_file: Path | None = None
    callback_secret_env: str | None = None
    url: str = "https://api.linkmobility.com"
    token_url: str = "https://sso.linkmobility.com/auth/realms/CPaaS/protocol/openid-connect/token"
    part_size: int = Field(default=153, ge=1, le=160)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_url(self.url, "MyLINK")
        check_url(self.token_url, "token")
        fetch_secret(self, "client_secret")
        fetch_secret(self, "callback_secret")
        if absence.lacks(self.client_secret):
            raise ValueError("give client_secret, client_secret_file or client_secret_env")
        if self.path_secret and not _PATH_SEGMENT.fullmatch(self.path_secret):
            raise ValueError(
                "callback_secret is part of a URL, so it may hold letters, digits and -._~; "
                "`openssl rand -hex 24` makes one"
            )
        return self

    @property
    def routes(self) -> tuple[BaseRoute]:
        url = self.url.rstrip("/").removesuffix(MESSAGES_PATH) + MESSAGES_PATH
        return (BaseRoute(transport=self.provider, url=url),)

    @property
    def poll(self) -> None:
        """MyLINK cannot be polled."""

    @property
    def logon_name(self) -> str:
        return self.client_id

    @property
    def urls(self) -> list[str]:
        return [self.url, self.token_url]

    @property
    def oauth(self) -> OAuth:
        """How a token is fetched. LINK's clients put the id and the secret in the form."""
        return OAuth(
            token_url=self.token_url,
            client_id=self.client_id,
            client_secret=self.client_secret,
            credentials="body",
        )

    @property
    def secret_text(self) -> str:
        return self.client_secret.get_secret_value() if self.client_secret else ""

    @property
    def path_secret(self) -> str | None:
        return self.callback_secret.get_secret_value() if self.callback_secret else None

    def require_route(self, message: Message) -> None:
        if not isinstance(message, Sms):
            raise UnsupportedField("kind", f"MyLINK cannot carry {message.kind}, only sms")
        for option in _LACKS:
            if getattr(message, option):
                advice = _ADVICE.get(option, "")
                raise UnsupportedField(option, f"MyLINK cannot carry {option}{advice}")
        if message.ttl > _MOST_TTL:
            raise UnsupportedField("ttl", f"MyLINK keeps a message for at most {_MOST_TTL} minutes")
        if not (message.sender or self.sender):
            raise UnsupportedField("sender", "MyLINK needs one; name it, or set the account's")
