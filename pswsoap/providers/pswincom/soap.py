"""Submission by SOAP."""

from collections.abc import Sequence
from typing import Any

from pswsoap import contracts
from pswsoap.adapters import soap
from pswsoap.model import Message
from pswsoap.model.results import SubmitResult
from pswsoap.providers.pswincom.base import GatewayTransport
from pswsoap.wire import SendHooks, zeep_calls


class SoapTransport(GatewayTransport):
    def send(
        self,
        messages: Sequence[Message],
        hooks: SendHooks | None = None,
        references: Sequence[str] = (),
    ) -> list[SubmitResult]:
        operations = soap.operations_for(messages[0].kind)
        records = [soap.write_message(message) for message in messages]
        if len(records) == 1:
            name, value = operations.single, records[0]
        else:
            name = operations.batch
            value = zeep_calls.array(operations.contract, operations.type_name, records)
        url = self.url_for(messages[0])
        return self._call(operations.contract, url, name, value, len(records), hooks)

    def probe(self, kind: str = "sms") -> bool:
        operations = soap.operations_for(kind)
        nothing: dict[str, Any] = {operations.type_name: []}
        self._call(operations.contract, self._url_for(kind), operations.batch, nothing, 0)
        return False  # an empty reply to no messages might not depend on the logon

    def url_for(self, message: Message) -> str:
        return self._url_for(message.kind)

    def _url_for(self, kind: str) -> str:
        return self.route.url_for_mms if kind == "mms" else self.route.url

    def _call(
        self,
        contract: contracts.Contract,
        url: str,
        operation: str,
        value: Any,
        count: int,
        hooks: SendHooks | None = None,
    ) -> list[SubmitResult]:
        username, password = self._logon
        arguments = {"username": username, "password": password, "m": value}
        return zeep_calls.call(self._wire, contract, url, operation, arguments, count, hooks=hooks)
