"""The console's routes, and who may use each. A page's function registers itself with `route`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from starlette.responses import Response

from pswsoap.console.request import PageRequest
from pswsoap.operations.context import Actor

Handler = Callable[[PageRequest], Response]
H = TypeVar("H", bound=Handler)


@dataclass(frozen=True)
class ConsoleRoute:
    method: str
    path: str
    handler: Handler
    all_partners: bool
    """It concerns all partners, so it is closed to users who are limited to some."""
    confirms: bool
    """It only leads up to an action, so it is closed to viewers as every POST is."""
    simulated: bool
    """It exists only when the gateway is simulated."""

    def refusal(self, actor: Actor) -> str | None:
        """Say why the route is closed to someone, if it is. The operations check again."""
        if (self.method != "GET" or self.confirms) and not actor.is_operator:
            return "Nothing was done: you can look, but not change anything. Ask an operator."
        if actor.is_limited and self.all_partners:
            return "This concerns all partners, and you see only some. Ask someone who sees all."
        return None


ROUTES: list[ConsoleRoute] = []


def route(
    method: str,
    path: str,
    *,
    all_partners: bool = False,
    confirms: bool = False,
    simulated: bool = False,
) -> Callable[[H], H]:
    """Register a function as the handler of a path under `/console`."""

    def register(handler: H) -> H:
        ROUTES.append(ConsoleRoute(method, path, handler, all_partners, confirms, simulated))
        return handler

    return register
