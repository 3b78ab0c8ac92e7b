"""How much of their daily caps the partners have used."""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from pswsoap.rules import Rulebook
from pswsoap.rules.daily_caps import WARNING_SHARE, DailyCap
from pswsoap.settings import Settings
from pswsoap.store.database.schema import totals


@dataclass(frozen=True)
class CapUse:
    partner: str
    rule: str
    used: int
    cap: int
    time_zone: str
    """Whose day it counts."""

    @property
    def share(self) -> float:
        return self.used / self.cap if self.cap else 0

    @property
    def is_near(self) -> bool:
        return self.share >= WARNING_SHARE

    @property
    def summary(self) -> str:
        share = f"{self.used:,} of its {self.rule}, {self.cap:,}"
        return f"{self.partner} has used {share}, today in {self.time_zone}"


def cap_uses(connection: Connection, settings: Settings, now: float) -> list[CapUse]:
    used = {
        (row.partner, row.name, row.day): row.amount for row in connection.execute(select(totals))
    }
    return [
        CapUse(
            partner,
            rule.name,
            used.get((partner, rule.name, rule.day(now)), 0),
            rule.cap,
            rule.settings.time_zone,
        )
        for partner in sorted({*settings.partners, *(key[0] for key in used)})
        for rule in Rulebook(settings, partner).rules
        if isinstance(rule, DailyCap)
    ]
