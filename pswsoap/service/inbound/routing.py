"""Routing: which partner an incoming message is for, and whom it opts out from or in to."""

from contextlib import suppress

from pswsoap.errors import InvalidMessage
from pswsoap.model import Event, Incoming, Sms, numbers
from pswsoap.model.stop_words import ConsentRequest, phrases
from pswsoap.rules import Rulebook, Rulebooks
from pswsoap.settings import PartnerSettings, Policy, Settings
from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.database import Database
from pswsoap.store.inbox import RoutedEvent, stop_keywords
from pswsoap.store.inbox.routing import StopReply, assign, unassigned_partners
from pswsoap.store.outbox.opt_outs import NO_PARTNER


class Router:
    """Routes one account's events by the partners' number ranges.

    A keyword beats none, and then the narrowest range wins.
    """

    def __init__(self, settings: Settings, account: str = DEFAULT_ACCOUNT) -> None:
        self._account = account
        partners = settings.partners.items()
        reply_ranges = {name: each.reply_range for name, each in partners if each.reply_range}
        owned = [(rule, name) for name, partner in partners for rule in partner.ranges]
        owned += [(rule, name) for name, rule in reply_ranges.items()]
        self._rules = sorted(owned, key=lambda pair: (not pair[0].keyword, pair[0].size))
        self._reply_ranges = list(reply_ranges.values())
        self._gateway, self._partners = settings.all_accounts[account], settings.partners
        self._rulebooks = Rulebooks(settings)
        # With no number to be told apart by, these would otherwise never hear a STOP.
        self._numberless = sorted(settings.policy.opting_out - {name for _, name in owned})
        self._stop_words = {name: phrases(each.stop_words) for name, each in partners}
        self._stop_words[NO_PARTNER] = phrases(settings.rules.stop_words)
        self._all_stop_words = frozenset().union(*self._stop_words.values())

    def route(self, event: Event, source: str) -> RoutedEvent:
        if not isinstance(event, Incoming):
            return RoutedEvent(event, source, account=self._account)
        number, person = numbers.tidy_number(event.receiver), self._person(event.sender)
        rules = [(rule, name) for rule, name in self._rules if rule.covers(number)]
        keywords = {rule.keyword for rule, _ in rules}
        request = ConsentRequest.read(event.summary, keywords, self._all_stop_words)
        owners = (name for rule, name in rules if rule.keyword in (request.keyword, None))
        owner = next(owners, None)
        # A bare STOP to a shared number cannot say whom it means, so it means all of them.
        meant = [owner] if owner and request.keyword else [name for _, name in rules]
        stops, starts = self._consent(request, meant) if person.isdecimal() else ([], [])
        return RoutedEvent(
            event,
            source,
            owner,
            may_be_reply=any(rule.covers(number) for rule in self._reply_ranges),
            sender=person,
            stops=stops,
            starts=starts,
            stop_replies=self._stop_replies(stops, owner, person, number) if stops else (),
            account=self._account,
        )

    def _person(self, sender: str) -> str:
        if self._gateway.region:
            try:
                return numbers.receiver(sender, self._gateway.region)
            except InvalidMessage:
                pass
        return numbers.tidy_number(sender)

    def _consent(self, request: ConsentRequest, meant: list[str]) -> tuple[list[str], list[str]]:
        """Return the partners to opt out from, and those to opt in to."""
        if not (request.starts or request.stops_plainly or request.stops(self._all_stop_words)):
            return [], []
        names = sorted({*meant, *(() if request.keyword else self._numberless)})
        if request.starts:
            return [], names if request.keyword else [*names, NO_PARTNER]
        if stops := [name for name in names if request.stops(self._stop_words[name])]:
            return stops, []
        for_lists = request.stops_plainly or (
            not meant and request.stops(self._stop_words[NO_PARTNER])
        )
        return [NO_PARTNER] if for_lists else [], []

    def _stop_replies(
        self, stops: list[str], owner: str | None, person: str, number: str
    ) -> list[StopReply]:
        replies = []
        for name in sorted(stops, key=lambda name: name != owner):
            partner = self._partners.get(name)
            if partner and partner.opt_out and (text := partner.stop_reply):
                with suppress(InvalidMessage):  # it came from a number that cannot be texted
                    replies.append(_stop_reply(self._rulebooks[name], person, text, number))
        return replies


def _stop_reply(rules: Rulebook, person: str, text: str, texted: str) -> StopReply:
    """Write a reply with the first sender that one of the partner's accounts has."""
    replies = [
        Sms(f"+{person}", text, sender=sender, gsm_extension=rules.first_account.gsm_extension)
        for sender in _replying_as(rules.settings, texted)
    ]
    for reply in replies:
        with suppress(InvalidMessage):
            return StopReply(rules.partner, reply, rules.accounts_for(reply)[0])
    return StopReply(rules.partner, replies[0], rules.account_to_queue(replies[0]))  # to be held


def _replying_as(partner: PartnerSettings, texted: str) -> list[str | None]:
    """List a reply's senders. If allowed, the number texted is first, to keep the conversation."""
    own = partner.sender or next(iter(partner.senders or ()), None)
    if (span := partner.reply_range) and numbers.is_automatic(own):  # a reply reserves no number
        own = texted if span.covers(texted) else span.first
    is_allowed = partner.senders is None or texted in partner.senders
    return [texted, own] if is_allowed and texted.isdecimal() and len(texted) <= 15 else [own]


def assign_events(database: Database, policy: Policy) -> None:
    """Forward the events that a node stored before it knew of their partner."""
    for partner in database.read(unassigned_partners) & policy.known:
        while database.write(assign, partner, partner, database.now(), policy) is not None:
            pass


def apply_older_stops(database: Database, settings: Settings) -> None:
    """Act on the STOPs that an older pswsoap stored as ordinary messages.

    Telling them from other messages takes the settings, which a migration does not have. So it only
    notes which events are unchecked, and whoever first needs the opt-outs calls this. Several
    processes can share the work, and an interruption loses none of it.
    """
    if database.read(stop_keywords.has_unchecked):
        route, policy = Router(settings).route, settings.policy
        while database.write(stop_keywords.check_older, route, database.now(), policy):
            pass
