"""Every error that pswsoap raises on purpose, split by whose fault it is."""


class PswsoapError(Exception):
    """The base of all the others."""


# The caller's fault


class InvalidMessage(PswsoapError, ValueError):
    """A message breaks one of the gateway's rules."""

    def __init__(self, field: str, rule: str) -> None:
        super().__init__(field, rule)
        self.field = field
        self.rule = rule

    def __str__(self) -> str:
        return f"{self.field}: {self.rule}"


class UnsupportedField(InvalidMessage):
    """An interface has no way to carry a field of a valid message."""


class SettingsError(PswsoapError):
    """The settings are missing, malformed or unsafe."""


# The peer's fault


class UnreadableInput(PswsoapError, ValueError):
    """Bytes from a peer or a file have no single meaning."""


class LimitExceeded(UnreadableInput):
    """Input is larger, deeper or more numerous than the limits allow."""


# Calls that failed as a whole. What matters most is whether the other side may have acted.


class NotSent(PswsoapError):
    """Provably not accepted, so it is safe to try again."""


class LogonRefused(NotSent):
    """The username or the password is wrong."""


class Unavailable(NotSent):
    """The other side is down, full or too busy."""


class OutcomeUnknown(PswsoapError):
    """It may have been taken, so trying again may do it twice."""


def quoted(value: object, most: int = 40) -> str:
    """Show a piece of input in an error: escaped, and short whatever its size."""
    text = str(value)
    return repr(text if len(text) <= most else text[:most] + "…")
