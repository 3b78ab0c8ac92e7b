"""What the simulated gateway does: logon, checks, references, delivery and reports."""

import asyncio
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from pswsoap.adapters import soap, xml
from pswsoap.adapters.drafts import Draft, Submission
from pswsoap.endpoints.access import SingleLogon
from pswsoap.endpoints.handlers import SubmitResponse
from pswsoap.endpoints.http import Refusal, Request, plain
from pswsoap.endpoints.soap.faults import SoapFault
from pswsoap.errors import InvalidMessage, OutcomeUnknown, Unavailable
from pswsoap.model import DeliveryReport, Event, IncomingSms, Message, Mms, Outcome, Sms
from pswsoap.model.results import SubmitResult
from pswsoap.model.times import OSLO
from pswsoap.providers.mylink.events import STATES as MYLINK_STATES
from pswsoap.simulator.callbacks import CallbackSender
from pswsoap.simulator.clock import SimulatedClock
from pswsoap.simulator.faults import Fault, FaultScript
from pswsoap.simulator.handsets import Accepted, SimulatedHandsets

SHORT_CODE = "26112"
NO_CREDIT = "The account has no credit left."
_OPENING_BALANCE = 1_000_000
_LONGEST_HANG = 600
_CRASH = "Object reference not set to an instance of an object."
_LOST = SubmitResult(Outcome.UNKNOWN, detail="The simulated gateway has lost its answer.")


class Gateway:
    """The simulator's state, and its `SubmitHandler`."""

    def __init__(self, username: str, password: str, speed: float, most_kept: int | None) -> None:
        self.clock = SimulatedClock(speed)
        self.account = SingleLogon(username, password)
        self.callbacks = CallbackSender(self.account, self.clock, most_kept)
        self.script = FaultScript()
        self.handsets = SimulatedHandsets(most_kept)
        self.accepted: deque[Accepted] = deque(maxlen=most_kept)
        self.rejections: dict[tuple[str, str], str] = {}
        self.states: dict[str, str | None] = {}
        self.unanswered: set[str] = set()
        self.auto_reply: str | None = None
        self.on_accept: Callable[[Accepted], object] | None = None
        self._balance = _OPENING_BALANCE

    async def submit(self, submission: Submission, request: Request) -> SubmitResponse:
        transport = submission.interface
        faults = self.script.draw(transport, has_messages=bool(submission.drafts))
        if Fault.REFUSE in faults:  # its port is shared with an interface that is up
            raise Refusal(plain(503, "Service Unavailable"))
        if Fault.UNAVAILABLE in faults:
            raise Unavailable("The simulated gateway is unavailable.")
        await self.account.check(request, submission.username, submission.password)
        taken = [self._take(draft, transport, faults) for draft in submission.drafts]
        for accepted in taken:
            if isinstance(accepted, Accepted):
                await self.deliver(accepted, faults)
        results = [self._answer(each) if isinstance(each, Accepted) else each for each in taken]
        if transport != "soap" and _LOST in results:  # only SOAP has a code that says neither
            faults.add(Fault.GATEWAY_TIMEOUT)
        await misbehave(faults, transport)
        return SubmitResponse(results, [self._query(name) for name in submission.queries])

    def _take(self, draft: Draft, transport: str, faults: set[Fault]) -> Accepted | SubmitResult:
        if Fault.NO_CREDIT in faults:
            return SubmitResult(Outcome.REJECTED, detail=NO_CREDIT)
        try:
            message = draft.build(gsm_extension=True)
        except InvalidMessage as error:
            return SubmitResult(Outcome.REJECTED, detail=str(error))
        if (reason := self.rejections.get((transport, message.to))) is not None:
            return SubmitResult(Outcome.REJECTED, detail=reason)
        return self.accept(message, transport)

    def accept(
        self, message: Message, transport: str, own_reference: str | None = None
    ) -> Accepted:
        accepted = Accepted(message, str(uuid.uuid4()), transport, datetime.now(UTC), own_reference)
        self._balance -= message.parts if isinstance(message, Sms) else 1
        self.accepted.append(accepted)
        if self.on_accept:
            self.on_accept(accepted)
        return accepted

    def _answer(self, accepted: Accepted) -> SubmitResult:
        is_lost = accepted.to in self.unanswered
        return _LOST if is_lost else SubmitResult(Outcome.ACCEPTED, accepted.reference)

    async def deliver(self, accepted: Accepted, faults: set[Fault]) -> None:
        def arrive(call_back: Callable[[Event], None]) -> None:
            for event in self._arrive(accepted, twice=Fault.REPORT_TWICE in faults):
                call_back(event)

        later = accepted.message.deliver_at
        if later and later > accepted.at:
            due = self.clock.now() + (later - accepted.at).total_seconds()
            self.clock.at(due, lambda: arrive(lambda event: self.callbacks.now(event, due)))
        elif Fault.REPORT_EARLY in faults:
            await asyncio.to_thread(arrive, self.callbacks.now)
        else:
            arrive(self.callbacks.soon)

    def _arrive(self, accepted: Accepted, twice: bool) -> list[Event]:
        """Put a message on its handset, and return what follows from that."""
        message = accepted.message
        state = self.states.get(message.to, "RETRIEV" if isinstance(message, Mms) else "DELIVRD")
        report = DeliveryReport(
            receiver=message.to,
            reference=accepted.reference,
            state=state or "",
            delivery_time=f"{datetime.now(OSLO):%Y.%m.%d %H:%M:%S}",
            event_id=accepted.reference,
            message_reference=accepted.own_reference,
        )
        events: list[Event] = [report] * (2 if twice else 1) if state and message.receipt else []
        if replace(report, state=MYLINK_STATES.get(report.state, report.state)).meaning != "failed":
            self.handsets.deliver(accepted)
            if self.auto_reply and isinstance(message, Sms):
                to = reply_number(accepted)
                events.append(IncomingSms(sender=message.to, receiver=to, text=self.auto_reply))
        return events

    def _query(self, name: str) -> str:
        return str(self._balance) if name.lower() == xml.BALANCE_QUERY else "Unknown query."


def reply_number(accepted: Accepted | None) -> str:
    """Return where an answer goes: to the sender, or to the short code if that is a name."""
    sender = accepted.message.sender if accepted else None
    return sender if sender and sender.isdigit() else SHORT_CODE


async def misbehave(faults: set[Fault], transport: str) -> None:
    if Fault.HANG in faults:
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(_LONGEST_HANG)
    if faults & {Fault.HANG, Fault.GATEWAY_TIMEOUT}:
        raise Refusal(plain(504, "Gateway Timeout"))
    if Fault.CLIENT_FAULT in faults and transport == "soap":
        raise Refusal(SoapFault(_CRASH, promise=None).response(soap.SOAP_11))
    if faults & {Fault.SERVER_FAULT, Fault.CLIENT_FAULT}:
        raise OutcomeUnknown("Simulated server fault.")
