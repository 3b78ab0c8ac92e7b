"""The settings that decide what a transaction does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    forwarded: frozenset[str] = frozenset()
    """The partners that have somewhere to be called back."""
    known: frozenset[str] = frozenset()
    """The names that messages may be sent under."""
    opting_out: frozenset[str] = frozenset()
    resending: frozenset[str] = frozenset()
    """The partners that would rather risk a second copy than an unknown outcome."""
    always_reported: frozenset[str] = frozenset()
    """The partners that get reports also for messages that ask for none."""
    request_reports: bool = True
    report_seconds: float = 72 * 3600
    lease_seconds: float = 10
    longest_backoff: float = 30

    def asks_for_report(self, partner: str, receipt: bool) -> bool:
        """Whether the gateway is asked for one. `receipt` is what the message itself says."""
        return receipt or self.request_reports or partner in self.always_reported

    def backoff(self, failures: int) -> float:
        return min(0.5 * 2.0 ** min(failures, 30), self.longest_backoff)
