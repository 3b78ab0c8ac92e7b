"""One partner's rules and defaults, the same for every interface and for lists."""

from contextlib import suppress

from pswsoap.errors import InvalidMessage
from pswsoap.model import Message
from pswsoap.model.messages import with_options
from pswsoap.model.numbers import is_automatic
from pswsoap.model.priority import SHORT_LIFE_MINUTES, Priority
from pswsoap.rules.caps import DailyParts, DailyTariff, PerReceiver
from pswsoap.rules.hours import Hours
from pswsoap.rules.restrictions import Countries, MaxTariff, MobileOnly, ReplyNumbers, Senders
from pswsoap.rules.rule import Case, Delay, Moment, Rule, RuleRefusal
from pswsoap.settings import Settings
from pswsoap.settings.accounts import SenderOwners

RULES: tuple[type[Rule], ...] = (
    MaxTariff,
    ReplyNumbers,
    Senders,
    Countries,
    MobileOnly,
    PerReceiver,
    DailyParts,
    DailyTariff,
    Hours,
)


class Refused(InvalidMessage):
    """A valid message that a rule does not allow. `setting` names the rule."""

    def __init__(self, refusal: RuleRefusal) -> None:
        super().__init__(refusal.field, refusal.reason)
        self.refusal = refusal
        self.setting = refusal.rule


class Rulebook:
    """The rules that one partner's settings turn on."""

    def __init__(self, settings: Settings, partner: str) -> None:
        self.partner = partner
        self.is_known = settings.knows(partner)
        self.settings = own = settings.partner(partner)
        self.accounts = settings.accounts_of(partner)
        """Those that it may use, in the order that they are tried."""
        self.first_account = first = settings.first_account(partner)
        self.rules = [each(partner, own, first) for each in RULES if each.is_set(own)]
        self._at = {moment: [r for r in self.rules if r.moment is moment] for moment in Moment}
        self._names_accounts = bool(settings.accounts)
        self._owners = SenderOwners(settings.all_accounts)
        # Naming no sender must not be a way to one that the partner may not name.
        defaults = {account.sender for account in self.accounts.values()}
        is_ruled_out = not defaults.issubset(own.senders or ())
        self._sender = own.sender or (own.senders[0] if own.senders and is_ruled_out else None)

    def applies(self, moment: Moment) -> bool:
        """Whether any rule is asked at this moment."""
        return bool(self._at[moment])

    def require_allowed(self, message: Message) -> None:
        """Raise `Refused` if a rule refuses the message, whatever else has been sent."""
        if not self.is_known:
            words = (
                f"{self.partner} is not in the settings; check --config, and see `pswsoap partners`"
            )
            raise Refused(RuleRefusal("partner", words, "partner"))
        if rules := self._at[Moment.ARRIVAL]:
            _require(rules, Case(message))

    def prepare(self, message: Message) -> Message:
        """Return the message with its defaults, or raise `InvalidMessage` if it cannot be sent."""
        message = self.with_defaults(message)
        self.accounts_for(message)
        return message

    def accounts_for(self, message: Message) -> list[str]:
        """Return the accounts that can carry a message, in order, or raise `InvalidMessage`."""
        fitting, misfits = [], {}
        for name in self.accounts:
            if misfit := self._misfit(name, message):
                misfits[name] = misfit
            else:
                fitting.append(name)
        if fitting:
            return fitting
        if not misfits:
            words = f"{self.partner} has none to send by; set accounts in [rules], or for it alone"
            raise InvalidMessage("account", words)
        first = next(iter(misfits.values()))
        if not self._names_accounts:
            raise first
        alike: dict[str, list[str]] = {}
        for name, misfit in misfits.items():
            alike.setdefault(misfit.rule, []).append(name)
        reasons = (f"it cannot go by {' or '.join(names)}: {why}" for why, names in alike.items())
        raise InvalidMessage(first.field, "; ".join(reasons))

    def require_account(self, message: Message) -> None:
        """Raise `Refused` unless an account can carry a message."""
        try:
            self.accounts_for(message)
        except InvalidMessage as error:
            raise Refused(RuleRefusal("accounts", error.rule, error.field)) from None

    def account_to_queue(self, message: Message) -> str:
        """Return the account in whose queue a new message starts. The gate checks it again."""
        if len(self.accounts) > 1:
            with suppress(InvalidMessage):
                return self.accounts_for(message)[0]
        return next(iter(self.accounts or self.settings.accounts))

    def _misfit(self, account: str, message: Message) -> InvalidMessage | None:
        """Return why an account cannot carry a message as it will leave, if it cannot."""
        if message.deliver_at:  # the time is kept here, so the account need not carry it
            message = with_options(message, deliver_at=None)
        if is_automatic(message.sender) and (numbers := self.settings.reply_range):
            message = with_options(message, sender=numbers.first)
        try:
            self.accounts[account].require_route(message)
            self._owners.require(account, message)
        except InvalidMessage as error:
            return error
        return None

    def with_defaults(self, message: Message) -> Message:
        if self._sender and not message.sender:
            message = with_options(message, sender=self._sender)
        if self.settings.ttl and not message.ttl:
            message = with_options(message, ttl=self.settings.ttl)
        return message

    def priority(self, message: Message, asked: Priority = Priority.NORMAL) -> Priority:
        """Return the priority that was asked for, raised by the settings or a short `ttl`."""
        if self.settings.urgent or 0 < message.ttl <= (self.settings.urgent_ttl or 0):
            return Priority.URGENT
        is_short_lived = 0 < message.ttl <= SHORT_LIFE_MINUTES
        return max(asked, Priority.SHORT_LIVED) if is_short_lived else asked

    def require_sender(self, message: Message) -> None:
        _require([rule for rule in self.rules if isinstance(rule, Senders)], Case(message))

    def count_towards_caps(self, case: Case) -> None:
        """Count the message in its quotas, or raise `Refused` if a cap has no room for it."""
        _require(self._at[Moment.COMMIT], case)
        for rule in self._at[Moment.COMMIT]:
            rule.count(case)

    def delay(self, message: Message, now: float, priority: Priority | None = None) -> Delay | None:
        """Return what delays a message. With no `priority`, it has the one the settings give."""
        for rule in self._at[Moment.DEPARTURE]:
            case = Case(message, now, self.priority(message) if priority is None else priority)
            if isinstance(decision := rule.judge(case), Delay):
                return decision
        return None


class Rulebooks(dict[str, Rulebook]):
    """Each partner's rulebook, built on first use. A list sent as no partner gets `[rules]`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __missing__(self, partner: str) -> Rulebook:
        return self.setdefault(partner, Rulebook(self._settings, partner))


def _require(rules: list[Rule], case: Case) -> None:
    for rule in rules:
        if isinstance(decision := rule.judge(case), RuleRefusal):
            raise Refused(decision)
