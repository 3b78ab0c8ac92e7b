"""The ways in which the simulator can be told to misbehave."""

import threading
from enum import StrEnum

from pswsoap.errors import SettingsError

GATEWAY_TRANSPORTS = ("soap", "xml", "tcp", "form")
MYLINK = "mylink"
TRANSPORTS = (*GATEWAY_TRANSPORTS, MYLINK)


class Fault(StrEnum):
    """A way to misbehave, for `Simulator.fail`."""

    REFUSE = "refuse"
    """Refuse connections."""
    UNAVAILABLE = "unavailable"
    """Accept nothing, and say so: SOAP code 500, or HTTP 503."""
    HANG = "hang"
    """Accept, and never answer."""
    GATEWAY_TIMEOUT = "504"
    """Accept, and answer HTTP 504. TCP gets the words alone."""
    SERVER_FAULT = "fault"
    """Accept, and answer with a SOAP server fault or HTTP 500."""
    CLIENT_FAULT = "client-fault"
    """Accept, and answer with a SOAP client fault, as WCF does after a crash, or HTTP 500."""
    NO_CREDIT = "no-credit"
    """Reject every message, always for the same reason."""
    REPORT_EARLY = "report-early"
    """Deliver the report before answering the submission."""
    REPORT_TWICE = "report-twice"
    """Deliver each report twice."""


# A client follows these up with empty requests, which must not use up their `times`.
_COUNTED_BY_MESSAGES = (Fault.SERVER_FAULT, Fault.CLIENT_FAULT, Fault.NO_CREDIT)


class FaultScript:
    """The faults now in force, by transport."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._times_left: dict[tuple[str, Fault], int | None] = {}

    def add(self, transport: str, fault: Fault, times: int | None) -> None:
        with self._lock:
            self._times_left[transport, fault] = times

    def clear(self, transport: str) -> None:
        with self._lock:
            self._times_left = {
                key: times for key, times in self._times_left.items() if key[0] != transport
            }

    def draw(self, transport: str, *, has_messages: bool) -> set[Fault]:
        """Return the faults for one request, and count it against their `times`."""
        with self._lock:
            faults = set()
            for (name, fault), times in self._times_left.items():
                is_spared = not has_messages and times and fault in _COUNTED_BY_MESSAGES
                if name == transport and not is_spared and times != 0:
                    faults.add(fault)
                    self._times_left[name, fault] = times and times - 1
            return faults


def transports_named(transport: str | None) -> tuple[str, ...]:
    if transport in (None, "all"):
        return TRANSPORTS
    if transport not in TRANSPORTS:
        raise SettingsError(f"{transport!r} is not one of {', '.join(TRANSPORTS)} or all")
    return (transport,)
