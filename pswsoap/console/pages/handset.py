"""A simulated phone, and a form that sends to it as a partner would."""

import secrets
from dataclasses import dataclass, field
from functools import partial

from starlette.exceptions import HTTPException
from starlette.responses import Response

from pswsoap.console.files import Contents
from pswsoap.console.formats import url
from pswsoap.console.request import Handsets, PageRequest
from pswsoap.console.routes import route
from pswsoap.errors import InvalidMessage
from pswsoap.model import Incoming, numbers
from pswsoap.operations import events, messages
from pswsoap.operations.context import InvalidInput
from pswsoap.operations.filters import Filter

_route = partial(route, all_partners=True, simulated=True)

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


@_route("GET", "/handset")
def show(request: PageRequest) -> Response:
    typed, latest = (
        request.query.get("number"),
        next(iter(_handsets(request).numbers), _FIRST_NUMBER),
    )
    return _render(request, _number(request, typed) if typed else latest)


@_route("POST", "/handset/send")
def send(request: PageRequest) -> Response:
    context, form = request.context, request.form
    partner = form.get("partner", "")
    text = form.get("text", "").replace("\r\n", "\n")  # browsers post a line break as both
    try:
        message = messages.compose(context, partner, form.get("to", ""), text)
        if _is_first_click(request):
            messages.submit(context, partner, message)
    except InvalidInput as error:
        return _render(request, _number(request, form.get("number", "")), error)
    return request.redirect(url("handset", number=f"+{message.to}"))


@_route("POST", "/handset/reply")
def reply(request: PageRequest) -> Response:
    number, text = _number(request, request.form.get("number", "")), request.form.get("reply", "")
    try:
        if not text.strip():
            raise InvalidMessage("text", "write something first")
        if _is_first_click(request):
            _handsets(request).reply(f"+{number}", text)
    except InvalidMessage as error:
        return _render(request, number, InvalidInput({"reply": error.rule}))
    return request.redirect(url("handset", number=f"+{number}") + "#reply")


@_route("GET", "/handset/{number}/{index}/parts/{part}")
def part(request: PageRequest) -> Response:
    shown = _handsets(request).handset(_number(request, request.path["number"]))
    index = request.number_in_path("index")
    if index >= len(shown):
        raise HTTPException(404, "The handset no longer shows this message.")
    return Contents.of(shown[index].message).serve(request.number_in_path("part"))


def _is_first_click(request: PageRequest) -> bool:
    """Tell a new form from one that is posted again. Each showing of the page has its own nonce."""
    return "nonce" not in request.form or messages.is_first_request(
        request.context, str(request.form)
    )


def _render(request: PageRequest, number: str, error: InvalidInput | None = None) -> Response:
    context = request.context
    latest = next(iter(messages.search(context, Filter(number=number), 1)), None)
    return request.render_form(
        "handset.html",
        error,
        number=number,
        others=_handsets(request).numbers[:8],
        bubbles=_conversation(request, number),
        latest=latest,
        entries=messages.details(context, latest).timeline if latest else [],
        partners=list(context.settings.partners),
        nonce=secrets.token_hex(8),
    )


def _conversation(request: PageRequest, number: str) -> list[Bubble]:
    shown = list(enumerate(_handsets(request).handset(number)))[-_MOST_SHOWN:]
    bubbles = [
        Bubble(
            s.at.timestamp(), s.message.summary, s.message.sender or "", i, Contents.of(s.message)
        )
        for i, s in shown
    ]
    # The store outlives the simulator, so what was written before the screen's first is left out.
    written = Filter(number=number, since=bubbles[0].at if bubbles else request.now - 3600)
    for stored in events.search_incoming(request.context, written, _MOST_SHOWN):
        assert isinstance(stored.event, Incoming)
        bubbles.append(Bubble(stored.received_at, stored.event.summary))
    return sorted(bubbles, key=lambda bubble: bubble.at)[-_MOST_SHOWN:]


def _number(request: PageRequest, typed: str) -> str:
    try:
        return numbers.receiver(typed, request.context.settings.gateway.region)
    except InvalidMessage as error:
        raise HTTPException(400, f"There is no such handset: {error.rule}.") from None


def _handsets(request: PageRequest) -> Handsets:
    assert request.handsets, "these pages are routed only when there is a simulator"
    return request.handsets
