"""Submission to MyLINK, and the outcome of each of its answers."""

import time
import uuid
from collections.abc import Sequence

from pswsoap.adapters.failures import BatchRefused, Faulted, TooLarge
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, Unavailable, UnsupportedField
from pswsoap.model import Message, Outcome
from pswsoap.model.results import SubmitResult
from pswsoap.providers.base import Transport
from pswsoap.providers.mylink.messages import Answer, write_request
from pswsoap.settings import MyLinkSettings
from pswsoap.wire import Reply, SendHooks, Wire
from pswsoap.wire.redaction import redacted

_LONGEST_RETRY_AFTER = 300


class MyLinkTransport(Transport):
    tells_logon = True

    def __init__(self, account: MyLinkSettings, wire: Wire) -> None:
        from pswsoap.providers.mylink.tokens import BlockingTokenCache  # which loads oauthlib

        (self.route,) = account.routes
        self._account = account
        self._wire = wire
        self._tokens = BlockingTokenCache(account.oauth, wire)
        self._not_before = 0.0

    def carries(self, message: Message) -> bool:
        try:
            self._account.require_route(message)
        except UnsupportedField:
            return False
        return True

    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        references = references or [str(uuid.uuid4()) for _ in messages]
        try:
            answer = self._post(write_request(messages, references), hooks)
        except BatchRefused as refusal:
            if len(messages) > 1:
                raise
            return [SubmitResult(Outcome.REJECTED, detail=str(refusal))]
        return answer.results(references)

    def probe(self, kind: str = "sms") -> bool:
        try:
            answer = self._post(b"[]", None)
        except BatchRefused:  # which came after the token was checked
            return True
        except Faulted as error:  # unlike a SOAP fault, this does not show that the host is well
            raise OutcomeUnknown(str(error)) from None
        if not answer:
            raise OutcomeUnknown("the reply is not MyLINK's; check url")
        return True

    def _post(self, body: bytes, hooks: SendHooks | None) -> Answer:
        """Post the body, and return an answer that may list messages. Any other is raised."""
        if time.monotonic() < self._not_before:
            raise Unavailable("MyLINK has asked for a pause, by Retry-After")
        token, tokens = None, []
        for _ in range(2):  # a token may be withdrawn before its time
            token = self._tokens.get(refused=token)
            tokens.append(token)
            headers = {
                "Authorization": f"Bearer {token}",
                "Content-Type": "application/json",
                "Accept": "application/json",
            }
            reply = self._wire.http(self.route.url, body, headers, hooks)
            answer = Answer(reply.body, reply.content_type)
            if reply.is_success or answer.lists_messages:
                return answer
            if reply.status != 401:
                break
        self._note_retry_after(reply)
        words = redacted(f"HTTP {reply.status} {answer.reason}", self._account.secret_text, *tokens)
        raise _failure(reply, answer, words)

    def _note_retry_after(self, reply: Reply) -> None:
        seconds = reply.headers.get("Retry-After", "").strip()
        if seconds.isdecimal():
            self._not_before = time.monotonic() + min(float(seconds), _LONGEST_RETRY_AFTER)


def _failure(reply: Reply, answer: Answer, words: str) -> NotSent | OutcomeUnknown:
    # LINK does not say that these come only before a message is taken.
    if reply.status == 429 or reply.status >= 500:
        return Faulted(words)
    if not reply.was_refused or (reply.status == 400 and not reply.is_whole):
        return OutcomeUnknown(words)
    if reply.status in (401, 403):
        return LogonRefused(words)
    if reply.status == 400 and answer:  # a proxy's own 400 says nothing about the messages
        return BatchRefused(words)
    return TooLarge(words) if reply.status == 413 else NotSent(words)
