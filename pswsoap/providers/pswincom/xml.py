"""Submission by XML, over HTTP or TCP."""

from collections.abc import Sequence

from pswsoap.adapters import xml
from pswsoap.adapters.failures import TooLarge
from pswsoap.adapters.reader import Document, read_document
from pswsoap.errors import LogonRefused, NotSent, OutcomeUnknown, UnreadableInput
from pswsoap.model import Message
from pswsoap.model.results import SubmitResult
from pswsoap.providers.pswincom.base import GatewayTransport
from pswsoap.wire import SMALL_REQUEST, Reply, SendHooks, reading_reply


class XmlTransport(GatewayTransport):
    tells_logon = has_balance = True

    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        session = xml.write_session(*self._logon, messages)
        with reading_reply():
            return xml.read_reply(self._exchange(session, hooks), len(messages))

    def probe(self, kind: str = "sms") -> bool:
        self.send([])
        return True

    def balance(self) -> str:
        session = xml.write_session(*self._logon, [], [xml.BALANCE_QUERY])
        with reading_reply():
            answers = xml.read_answers(self._exchange(session))
        if not answers:
            raise OutcomeUnknown("the reply has no result for the query")
        return answers[0]

    def _exchange(self, session: bytes, hooks: SendHooks | None = None) -> Document:
        reply = self._wire.http(self.route.url, session, {"Content-Type": xml.CONTENT_TYPE}, hooks)
        reply.require_success(_may_show_acceptance)
        return read_document(reply.body, reply.content_type)


class TcpTransport(XmlTransport):
    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        """Send, and tell a request that is too large from a wrong password.

        TCP has no status, so a host can refuse a size only as it refuses a logon.
        """
        try:
            return super().send(messages, hooks)
        except LogonRefused as error:
            is_large = len(xml.write_session(*self._logon, messages)) > SMALL_REQUEST
            if messages and is_large and self._logon_works():
                raise TooLarge(str(error)) from None
            raise

    def _logon_works(self) -> bool:
        try:
            return self.probe()
        except (NotSent, OutcomeUnknown):
            return False

    def _exchange(self, session: bytes, hooks: SendHooks | None = None) -> Document:
        return read_document(self._wire.tcp(self.route.url, session, hooks))


def _may_show_acceptance(reply: Reply) -> bool:
    try:
        return xml.tells_of_taking(read_document(reply.body, reply.content_type))
    except UnreadableInput:
        return False
