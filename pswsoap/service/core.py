"""What a process keeps from its start to its end, whatever the settings become."""

from dataclasses import dataclass

from pswsoap.client.routing import RouteHealth
from pswsoap.service.health import Health
from pswsoap.service.metrics import Metrics
from pswsoap.service.processes.roles import Role
from pswsoap.service.processes.team import Team
from pswsoap.store.database import Database


@dataclass(frozen=True)
class Core:
    database: Database
    metrics: Metrics
    team: Team
    health: Health

    def route_health(self) -> list[RouteHealth]:
        return [route for status in self.team.statuses() for route in status.routes]

    def push_errors(self) -> dict[str, str | None]:
        """For each partner with a destination, why the last push failed, or None if it did not."""
        statuses = self.team.statuses()
        return {name: error for each in statuses for name, error in each.push_errors.items()}

    def poll_error(self) -> str | None:
        """Why the last poll of the gateway failed, if it did."""
        return next((each.poll_error for each in self.team.statuses() if each.poll_error), None)

    def wake(self, partner: str) -> None:
        """Look for this partner's work now, and not at the next poll."""
        self.team.wake(Role.DISPATCHER, partner)
        self.team.wake(Role.FORWARDER, partner)
