"""What the console needs of the service, and of a simulated gateway."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from pswsoap.client.routing import RouteHealth
from pswsoap.console.users import User
from pswsoap.model import Message
from pswsoap.settings import Policy, Settings
from pswsoap.store.database import Database
from pswsoap.store.views.scope import ScopedDatabase


class Shown(Protocol):
    """A message on a handset's screen."""

    @property
    def message(self) -> Message: ...

    @property
    def at(self) -> datetime: ...


class Handsets(Protocol):
    @property
    def numbers(self) -> Sequence[str]:
        """The handsets that have a message, the latest first."""

    def handset(self, number: str) -> Sequence[Shown]: ...

    def reply(self, sender: str, text: str) -> None:
        """Text whoever last wrote to this handset."""


class _ScopedSettings(Settings):
    """With only one user's partners, but the whole policy.

    An action can reach the others: an opt-out stops their lists too, and they are owed reports.
    """

    _whole: Settings

    @classmethod
    def of(cls, whole: Settings, user: User) -> Settings:
        own = {name: each for name, each in whole.partners.items() if user.sees(name)}
        sections: dict[str, Any] = dict(whole, partners=own)
        scoped = cls.model_construct(**sections)
        scoped._whole = whole
        return scoped

    @property
    def policy(self) -> Policy:
        return self._whole.policy


@dataclass(frozen=True)
class Backend:
    settings: Settings
    database: Database
    routes: Callable[[], list[RouteHealth]]
    push_errors: Callable[[], Mapping[str, str | None]]
    """For each partner with a destination, why the last push failed, or None if it did not."""
    poll_error: Callable[[], str | None]
    wake: Callable[[str], None]
    handsets: Handsets | None = None

    def seen_by(self, user: User) -> "Backend":
        """For a limited user, it is as if there were no other partners."""
        if user.partners is None:
            return self
        return Backend(
            settings=_ScopedSettings.of(self.settings, user),
            database=ScopedDatabase(self.database, user.partners),
            routes=list,  # a route's last error may quote anyone's message
            push_errors=lambda: {k: v for k, v in self.push_errors().items() if user.sees(k)},
            poll_error=lambda: None,
            wake=self.wake,
        )
