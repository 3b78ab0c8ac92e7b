"""Who is acting and on which store, and the errors that an operation can end with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from pswsoap.errors import PswsoapError, SettingsError
from pswsoap.settings import LIST_PARTNER, Settings
from pswsoap.store.database import CommitUncertain as CommitUncertain
from pswsoap.store.database import Database
from pswsoap.store.database import StoreUnavailable as StoreUnavailable
from pswsoap.store.views.scope import ScopedDatabase


class Forbidden(PswsoapError):
    """The actor has no right to do this. Nothing was done."""


class NotFound(PswsoapError):
    """There is no such thing, or none that the actor may see."""


class InvalidInput(SettingsError):
    """What the actor typed cannot be used. Nothing was done."""

    def __init__(self, errors: Mapping[str, str]) -> None:
        super().__init__("; ".join(errors.values()))
        self.errors = dict(errors)
        """Why, by the name of the field. Each front end knows its own label for that."""


@dataclass(frozen=True)
class Actor:
    name: str
    """As the audit log shows it, with where they act from."""
    is_operator: bool = True
    """Otherwise they are a viewer, who can only look."""
    partners: tuple[str, ...] | None = None
    """The only ones that they see. None for all."""

    @property
    def is_limited(self) -> bool:
        return self.partners is not None

    def sees(self, partner: str | None) -> bool:
        """Whether this partner's work is theirs to see. None stands for all partners."""
        return self.partners is None or partner in self.partners


@dataclass(frozen=True)
class Context:
    settings: Settings
    unscoped: Database
    """The whole store, for work whose result the actor is never shown."""
    actor: Actor
    wake: Callable[[str], None] = lambda partner: None
    """Has this node look for a partner's work now. Other nodes find it at their next poll."""

    @cached_property
    def database(self) -> Database:
        """The store, in which reads find only the actor's partners. Writes are not narrowed."""
        own = self.actor.partners
        return self.unscoped if own is None else ScopedDatabase(self.unscoped, own)

    def now(self) -> float:
        return self.unscoped.now()

    def wake_all(self) -> None:
        for partner in (*self.settings.partners, LIST_PARTNER):
            self.wake(partner)

    def require_operator(self, *partners: str | None) -> None:
        """Raise `Forbidden` unless the actor may change these partners' work. None is for all."""
        if not self.actor.is_operator:
            raise Forbidden("you can look, but not change anything. Ask an operator")
        self.require_access(*partners)

    def require_access(self, *partners: str | None) -> None:
        """Raise `Forbidden` unless the actor sees these partners. None stands for all."""
        if not all(map(self.actor.sees, partners)):
            raise Forbidden("you can act only on your own partners")
