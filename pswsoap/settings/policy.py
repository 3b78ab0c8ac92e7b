"""The settings that decide what a transaction does."""

from dataclasses import dataclass

from pswsoap.breaker import backoff

DEFAULT_ACCOUNT = "gateway"
"""The name of the account in `[gateway]`."""
FIRST_BACKOFF = 0.5


def section_of(account: str) -> str:
    """Return the heading of an account's settings."""
    return "[gateway]" if account == DEFAULT_ACCOUNT else f"[accounts.{account}]"


@dataclass(frozen=True)
class Policy:
    """What the store's transactions need to know of the settings."""

    forwarded: frozenset[str] = frozenset()
    """The partners that have somewhere to be called back."""
    known: frozenset[str] = frozenset()
    """The names that messages may be sent under."""
    opting_out: frozenset[str] = frozenset()
    """The partners that obey opt-outs."""
    resending: frozenset[str] = frozenset()
    """The partners that would rather risk a second copy than an unknown outcome."""
    always_reported: frozenset[str] = frozenset()
    """The partners that get reports also for messages that ask for none."""
    accounts: frozenset[str] = frozenset()
    """The accounts that have credentials."""
    request_reports: bool = True
    report_seconds: float = 72 * 3600
    lease_seconds: float = 10
    longest_backoff: float = 30

    @property
    def has_several_accounts(self) -> bool:
        return len(self.accounts) > 1

    def may_report_for(self, account: str, sent_by: str) -> bool:
        """Whether to believe an account's report that names a message by our reference.

        If the message's own account is gone from the settings, it may have been renamed.
        """
        return account == sent_by or (account in self.accounts and sent_by not in self.accounts)

    def asks_for_report(self, partner: str, receipt: bool) -> bool:
        """Whether to ask the gateway for a report. `receipt` is what the message itself asks."""
        return receipt or self.request_reports or partner in self.always_reported

    def backoff(self, failures: int) -> float:
        """Return the seconds to wait before the next try, after so many earlier failures."""
        return backoff(failures, FIRST_BACKOFF, self.longest_backoff)
