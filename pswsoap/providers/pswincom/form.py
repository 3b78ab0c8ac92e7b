"""Submission by HTTP form: one message a request, at a pace that the gateway takes."""

import threading
import time
from collections.abc import Sequence

from pswsoap.adapters import form
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, UnreadableInput
from pswsoap.model import Message, Outcome
from pswsoap.model.results import SubmitResult
from pswsoap.providers.pswincom.base import GatewayTransport
from pswsoap.settings import GatewaySettings, Route
from pswsoap.wire import Reply, SendHooks, Wire, reading_reply


class FormTransport(GatewayTransport):
    one_at_a_time = True

    def __init__(self, route: Route, settings: GatewaySettings, wire: Wire) -> None:
        super().__init__(route, settings, wire)
        self._lock = threading.Lock()
        self._next_turn = 0.0
        self._connects = True

    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        (message,) = messages
        return [self._post(self.url_for(message), message, hooks)]

    def probe(self, kind: str = "sms") -> bool:
        self.wait_for_turn()
        self._post(self.route.url, None, None)
        return False  # FAIL is the answer to a missing receiver and to a wrong password alike

    def url_for(self, message: Message) -> str:
        return self.route.url_for_goods if message.service_code else self.route.url

    def _post(self, url: str, message: Message | None, hooks: SendHooks | None) -> SubmitResult:
        body, content_type = form.write_submission(*self._logon, message)
        try:
            reply = self._wire.http(url, body, {"Content-Type": content_type}, hooks)
        except NotSent:
            self._connects = False
            raise
        except OutcomeUnknown:
            self._connects = True
            raise
        self._connects = True
        if reply.status == 401 and not _may_show_acceptance(reply):
            raise LogonRefused("HTTP 401")
        reply.require_success(_may_show_acceptance)
        with reading_reply():
            return form.read_reply(reply.body, reply.content_type)

    def wait_for_turn(self) -> bool:
        if not self._connects:  # there is no pace to keep, and waiting would delay the failover
            return False
        with self._lock:
            now = time.monotonic()
            turn = max(now, self._next_turn)
            self._next_turn = turn + 1 / self.route.rate
        time.sleep(turn - now)
        return turn > now


def _may_show_acceptance(reply: Reply) -> bool:
    try:
        return form.read_reply(reply.body, reply.content_type).outcome is Outcome.ACCEPTED
    except UnreadableInput:
        return False
