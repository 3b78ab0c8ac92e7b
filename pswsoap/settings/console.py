"""Who may use the console."""

import re
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from pswsoap.settings import absence, passwords
from pswsoap.settings.loading import WithPassword

ADMIN = "admin"
USER_NAME = re.compile(r"[\w.@+'\\\-]{1,128}")


class UserSettings(WithPassword):
    """One user of the console."""

    password_hash: SecretStr | None = None
    role: Literal["viewer", "operator"] = "viewer"
    partners: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The only ones that this user sees. None for all."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        passwords.require_one_way(self.password, self.password_hash)
        return self


class ConsoleSettings(WithPassword):
    """The `[console]` section. With no password and no users there is no console.

    `password` is that of the user "admin".
    """

    users: dict[str, UserSettings] = Field(default_factory=dict)
    user_header: str | None = Field(default=None, pattern=r"^[A-Za-z0-9-]+$")
    """The header in which a trusted proxy names the user that it has logged on."""

    @property
    def everyone(self) -> dict[str, UserSettings]:
        admin = UserSettings(password=self.password, role="operator")
        return {ADMIN: admin, **self.users} if self.password else self.users

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        if self.user_header and not self.users:
            raise ValueError("user_header needs a [console.users.NAME] for each who may come in")
        if len({name.lower() for name in self.users}) < len(self.users):
            raise ValueError("users: two names differ only in letter case")
        for name, user in self.users.items():
            self._check_user(name, user)
        return self

    def _check_user(self, name: str, user: UserSettings) -> None:
        if not USER_NAME.fullmatch(name):
            raise ValueError(f"users: the name {name!r} may hold letters, digits and _.@+'\\-")
        if name.lower() == ADMIN:
            raise ValueError("users: admin is built in; give its password as console.password")
        if absence.lacks(user.password or user.password_hash or self.user_header):
            raise ValueError(f"users.{name} needs a password or a password_hash")
