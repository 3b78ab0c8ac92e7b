"""The hours in which a partner's messages may leave, unless they are urgent."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from pswsoap.model.opening_hours import OpeningHours
from pswsoap.model.priority import Priority
from pswsoap.rules.rule import Case, Delay, Moment, Rule


class Hours(Rule):
    name = "hours"
    moment = Moment.DEPARTURE

    def judge(self, case: Case) -> Delay | None:
        if case.priority is Priority.URGENT:
            return None
        return _delay(self.settings.hours or "", self.settings.time_zone, int(case.now // 60) * 60)


@lru_cache(maxsize=1024)
def _delay(hours: str, zone: str, minute: int) -> Delay | None:
    until = OpeningHours.parse(hours).next_open(minute, ZoneInfo(zone))
    if until == minute:
        return None
    when = f"{datetime.fromtimestamp(until, ZoneInfo(zone)):%Y-%m-%d %H:%M}"
    return Delay(Hours.name, f"deferred until {when} ({zone}) by quiet hours", until)
