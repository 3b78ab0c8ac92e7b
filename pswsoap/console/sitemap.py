"""Every path of the console, and who may use it."""

from collections.abc import Callable
from dataclasses import dataclass

from starlette.responses import Response

from pswsoap.console.pages import (
    attention,
    audit,
    handset,
    incoming,
    lists,
    mending,
    messages,
    new_list,
    opt_outs,
    overview,
    partners,
    pauses,
    refusals,
    usage,
)
from pswsoap.console.scopes import (
    Scope,
    own_events,
    own_list,
    own_messages,
    own_partner,
    own_partner_and_lists,
    reads,
)
from pswsoap.console.users import User
from pswsoap.console.visit import Visit


@dataclass(frozen=True)
class Page:
    method: str
    path: str
    answer: Callable[[Visit], Response]
    scope: Scope | None = None
    """With none, the page is closed to users who are limited to some partners."""
    confirms: bool = False
    """It only leads up to an action, so it is closed to viewers as every POST is."""

    def refusal(self, user: User) -> str | None:
        if (self.method != "GET" or self.confirms) and not user.acts:
            return "Nothing was done: you can look, but not change anything. Ask an operator."
        if user.is_limited and not self.scope:
            return "This concerns all partners, and you see only some. Ask someone who sees all."
        return None


PAGES = [
    Page("GET", "", overview.show, reads),
    Page("GET", "/messages", messages.search, reads),
    Page("GET", "/messages/{reference}", messages.show, reads),
    Page("GET", "/messages/{reference}/parts/{part}", messages.part, reads),
    Page("GET", "/incoming", incoming.search, reads),
    Page("GET", "/events/{id}", incoming.show, reads),
    Page("GET", "/events/{id}/parts/{part}", incoming.part, reads),
    Page("GET", "/events/{id}/archive", incoming.archive, reads),
    Page("GET", "/events/{id}/original", incoming.original),  # one request has several events
    Page("GET", "/attention", attention.summary, reads),
    Page("GET", "/attention/{section}", attention.section, reads),
    Page("GET", "/audit", audit.show, reads),
    Page("GET", "/unreadable/{id}", attention.unreadable_body),
    Page("GET", "/resend", attention.confirm_resend, reads, confirms=True),
    Page("POST", "/resend", attention.resend, own_messages),
    Page("GET", "/cancel", attention.confirm_cancel, reads, confirms=True),
    Page("POST", "/cancel", attention.cancel, own_messages),
    Page("POST", "/replay", attention.replay, own_events),
    Page("GET", "/many", mending.count, reads, confirms=True),
    Page("POST", "/many", mending.act, own_partner_and_lists),
    Page("GET", "/pauses", pauses.show, reads),
    Page("POST", "/pause", pauses.pause, own_partner),
    Page("POST", "/resume", pauses.resume, own_partner),
    Page("GET", "/lists", lists.index, reads),
    Page("GET", "/lists/new", new_list.show, reads, confirms=True),
    Page("POST", "/lists/check", new_list.check, own_partner),
    Page("POST", "/lists/preview", new_list.preview, own_partner),
    Page("POST", "/lists/test", new_list.send_test, own_partner),
    Page("POST", "/lists/send", new_list.send, own_partner),
    Page("POST", "/lists/pause", lists.pause, own_list),
    Page("POST", "/lists/resume", lists.resume, own_list),
    Page("POST", "/lists/cancel", lists.cancel, own_list),
    Page("GET", "/lists/{id}", lists.show, reads),
    Page("GET", "/lists/{id}/results.csv", lists.download, reads),
    Page("GET", "/refusals", refusals.search, reads),
    Page("GET", "/usage", usage.show, reads),
    Page("GET", "/usage.csv", usage.download, reads),
    Page("GET", "/opt-outs", opt_outs.show, reads),
    Page("GET", "/opt-outs/export", opt_outs.export, reads),
    Page("POST", "/opt-outs/add", opt_outs.add, own_partner),
    Page("POST", "/opt-outs/remove", opt_outs.remove, own_partner),
    Page("POST", "/opt-outs/import", opt_outs.import_, own_partner),
    Page("GET", "/partners", partners.show, confirms=True),
    Page("POST", "/partners/move", partners.move),
    Page("POST", "/partners/close", partners.close),
]
SIMULATED_PAGES = [
    Page("GET", "/handset", handset.show),
    Page("GET", "/handset/{number}/{index}/parts/{part}", handset.part),
    Page("POST", "/handset/send", handset.send),
    Page("POST", "/handset/reply", handset.reply),
]
