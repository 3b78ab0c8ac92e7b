"""A simulated phone, and a form that sends to it as a partner would."""

from dataclasses import dataclass, field

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.backend import Handsets
from pswsoap.console.files import Contents
from pswsoap.console.formats import url
from pswsoap.console.visit import Visit
from pswsoap.errors import InvalidMessage, quoted
from pswsoap.model import Incoming, Outcome, Sms, numbers
from pswsoap.model.numbers import AUTOMATIC_SENDER
from pswsoap.rules import Rulebook
from pswsoap.store import views
from pswsoap.store.outbox import intake
from pswsoap.store.outbox.dialogues import ReplyRange
from pswsoap.store.views import Search, timeline

_FIRST_NUMBER = "4790000001"
_MOST_SHOWN = 30


@dataclass(frozen=True)
class Bubble:
    at: float
    text: str
    sender: str | None = None
    """None for what the handset itself wrote."""
    index: int = 0
    contents: Contents = field(default_factory=Contents)


def show(visit: Visit) -> Response:
    typed, latest = visit.query.get("number"), next(iter(_handsets(visit).numbers), _FIRST_NUMBER)
    return _render(visit, _number(visit, typed) if typed else latest)


def send(visit: Visit) -> Response:
    try:
        order, number = _order(visit)
        (verdict,) = visit.write(intake.submit, order, visit.now)
        if verdict.outcome is not Outcome.ACCEPTED:
            raise InvalidMessage("text", verdict.detail)
    except InvalidMessage as error:
        name = error.field if error.field in ("to", "partner") else "text"
        return _render(visit, _number(visit, visit.form.get("number", "")), **{name: error.rule})
    visit.backend.wake(order.partner)
    return visit.redirect(url("handset", number=f"+{number}"))


def reply(visit: Visit) -> Response:
    number, text = _number(visit, visit.form.get("number", "")), visit.form.get("reply", "")
    try:
        if not text.strip():
            raise InvalidMessage("text", "write something first")
        _handsets(visit).reply(f"+{number}", text)
    except InvalidMessage as error:
        return _render(visit, number, reply=error.rule)
    return visit.redirect(url("handset", number=f"+{number}") + "#reply")


def part(visit: Visit) -> Response:
    shown = _handsets(visit).handset(_number(visit, visit.path["number"]))
    index = visit.number_in_path("index")
    if index >= len(shown):
        raise HTTPException(404, "The handset no longer shows this message.")
    return Contents.of(shown[index].message).serve(visit.number_in_path("part"))


def _order(visit: Visit) -> tuple[intake.Order, str]:
    settings, name = visit.backend.settings, visit.form.get("partner", "")
    if name not in settings.partners:
        raise InvalidMessage("partner", f"there is no partner {quoted(name)}")
    partner = settings.partners[name]
    lent = partner.reply_range
    message = Sms(
        visit.form.get("to", ""),
        visit.form.get("text", "").replace("\r\n", "\n"),  # browsers post a line break as both
        sender=AUTOMATIC_SENDER if lent else None,
        region=settings.gateway.region,
        gsm_extension=settings.gateway.gsm_extension,
    )
    replies = ReplyRange(lent.first, lent.last, partner.reply_hours * 3600) if lent else None
    rules = Rulebook(settings, name)
    return intake.Order(
        name, [rules.prepare(message)], reply_range=replies, rules=rules
    ), message.to


def _render(visit: Visit, number: str, /, **flaws: str) -> Response:
    latest = next(iter(visit.read(views.find_messages, Search(number=number), 1)), None)
    return visit.render(
        "handset.html",
        400 if flaws else 200,
        number=number,
        others=_handsets(visit).numbers[:8],
        bubbles=_conversation(visit, number),
        latest=latest,
        entries=visit.read(timeline.of_message, latest) if latest else [],
        partners=list(visit.backend.settings.partners),
        form=visit.form,
        flaws=flaws,
    )


def _conversation(visit: Visit, number: str) -> list[Bubble]:
    shown = list(enumerate(_handsets(visit).handset(number)))[-_MOST_SHOWN:]
    bubbles = [
        Bubble(
            s.at.timestamp(), s.message.summary, s.message.sender or "", i, Contents.of(s.message)
        )
        for i, s in shown
    ]
    # The store outlives the simulator, so what was written before the screen's first is left out.
    written = Search(number=number, since=bubbles[0].at if bubbles else visit.now - 3600)
    for stored in visit.read(views.find_incoming, written, _MOST_SHOWN):
        assert isinstance(stored.event, Incoming)
        bubbles.append(Bubble(stored.received_at, stored.event.summary))
    return sorted(bubbles, key=lambda bubble: bubble.at)[-_MOST_SHOWN:]


def _number(visit: Visit, typed: str) -> str:
    try:
        return numbers.receiver(typed, visit.backend.settings.gateway.region)
    except InvalidMessage as error:
        raise HTTPException(400, f"There is no such handset: {error.rule}.") from None


def _handsets(visit: Visit) -> Handsets:
    assert visit.backend.handsets, "these pages are routed only when there is a simulator"
    return visit.backend.handsets
