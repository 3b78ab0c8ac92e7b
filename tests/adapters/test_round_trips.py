"""Whatever an interface claims to carry comes out of a real socket as it went in."""

import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pswsoap import Client, IncomingMms, IncomingSms, Outcome, Sms, WapPush
from pswsoap.adapters import capabilities
from pswsoap.endpoints.handlers import SubmitResponse
from pswsoap.endpoints.hosting import Host, by_path
from pswsoap.endpoints.mounting import Mount
from pswsoap.endpoints.submit import SubmitEndpoints
from pswsoap.errors import UnsupportedField
from pswsoap.limits import Limits
from pswsoap.model.messages import WAP_ACTIONS
from pswsoap.push import BlockingPusher
from pswsoap.settings import Destination
from tests.adapters.rig import CONTENT, OPTIONS, TO, parcel, pushed, sample
from tests.support import strategies

INTERFACES = {"soap": "soap", "xml": "xml", "tcp": "xml", "form": "form"}
CARRIED = [(kind, each) for kind, interfaces in capabilities.KINDS.items() for each in interfaces]


@pytest.fixture(scope="module")
def clients(gateway):
    clients = {transport: gateway.client(transport) for transport in INTERFACES}
    yield clients
    for client in clients.values():
        client.close()


def arrived(gateway, client, message):
    result = client.send(message)
    assert result.accepted, result.detail
    (accepted,) = gateway.accepted
    assert accepted.reference == result.reference
    return accepted.message


@pytest.mark.parametrize(("kind", "interface"), CARRIED)
@settings(max_examples=15)
@given(data=st.data())
def test_a_message_survives_an_interface_that_carries_it(gateway, clients, kind, interface, data):
    pushes_by_form = (kind, interface) == ("wap_push", "form")
    content = {"action": st.sampled_from(WAP_ACTIONS)} if pushes_by_form else {}
    message = data.draw(strategies.messages(kind, capabilities.LACKS[kind, interface], **content))
    for transport in INTERFACES:
        if INTERFACES[transport] == interface:
            assert arrived(gateway, clients[transport], message) == message


@given(strategies.texts(1), st.booleans())
def test_any_text_survives_every_route_in_its_alphabet(gateway, clients, text, trusting):
    message = Sms(TO, text, gsm_extension=trusting, session_data=text)
    for client in clients.values():
        copy = arrived(gateway, client, message)
        assert (copy, copy.encoding) == (message, message.encoding)


@pytest.mark.parametrize("interface", ["soap", "xml", "form"])
@pytest.mark.parametrize("cls", CONTENT)
def test_each_option_either_arrives_or_is_named_as_the_obstacle(gateway, clients, cls, interface):
    for option in OPTIONS:
        message = sample(cls, option)
        if not capabilities.obstacle(interface, message):
            assert arrived(gateway, clients[interface], message) == message
            continue
        result = clients[interface].send(message)
        obstacle = option if interface in capabilities.KINDS[cls.kind] else cls.kind
        assert (result.outcome, result.attempts) == (Outcome.REJECTED, ())
        assert f"{interface} cannot carry {obstacle}" in result.detail


def test_soap_has_no_room_for_the_action_of_a_push(clients):
    result = clients["soap"].send(sample(WapPush, action="signal-high"))
    assert result.detail == "action: soap cannot carry action; add a route by form"


def test_options_that_no_one_interface_carries_are_all_named():
    error = capabilities.no_fit(["soap", "xml", "form"], sample(WapPush, "flash", "ttl"))
    assert str(error) == (
        "flash: soap cannot carry flash, xml cannot carry wap_push, form cannot carry ttl; "
        "no interface carries this mix"
    )


@pytest.mark.parametrize("transport", INTERFACES)
def test_verdicts_survive_in_order(transport):
    script = []

    async def answer(submission, request):
        return SubmitResponse([script.pop(0) for _ in submission.drafts])

    @settings(max_examples=40)
    @given(st.lists(strategies.verdicts, min_size=1, max_size=3))
    def check(verdicts):
        script[:] = verdicts
        results = client.send_many([Sms(TO, "Hei")] * len(verdicts))
        for result, verdict in zip(results, verdicts, strict=True):
            assert (result.outcome, result.reference) == (verdict.outcome, verdict.reference)
            words = " ".join(verdict.detail.split())  # a result's words are put on one line
            if transport == "form" and not result.accepted:
                words = f"FAIL: {words}" if words else "FAIL"
            assert result.detail == words

    endpoints = SubmitEndpoints(answer, Limits())
    with Host(Limits()) as host:
        if transport == "tcp":
            listener = host.tcp("127.0.0.1:0", endpoints.xml, root="SESSION")
        else:
            listener = host.http("127.0.0.1:0", Mount(by_path(endpoints.paths), host.limits))
        host.start()
        pace = {"rate": 1000} if transport == "form" else {}
        route = {"transport": transport, "url": listener.url, **pace}
        with Client("acme", "p&ssørd", routes=[route]) as client:
            check()


@pytest.mark.parametrize("kind", strategies.EVENTS)
def test_an_event_survives_each_protocol_that_carries_it(inbox, kind, request):
    protocols = ["soap", "xml", "tcp", *(() if kind == "mms" else ("form", "form-get"))]
    urls = {each: inbox.tcp_url if each == "tcp" else inbox.url for each in protocols}
    pushers = [BlockingPusher(Destination(url=url, protocol=each)) for each, url in urls.items()]

    @settings(max_examples=40)
    @given(strategies.EVENTS[kind])
    def check(event):
        inbox.clear()
        assert [pusher.push(parcel(event)) for pusher in pushers] == [None] * len(pushers)
        assert [*map(dataclasses.asdict, inbox)] == [dataclasses.asdict(event)] * len(pushers)

    for pusher in pushers:
        request.addfinalizer(pusher.close)
    check()


@pytest.mark.parametrize(
    ("protocol", "event", "field"),
    [
        ("form", IncomingMms(data=b"PK"), "kind"),
        ("xml", IncomingSms(text="a\x1b"), "text"),
        ("soap", IncomingMms(subject="a\x1b"), "subject"),
    ],
)
def test_a_protocol_that_cannot_carry_an_event_says_so(protocol, event, field):
    with pytest.raises(UnsupportedField, match=f"^{field}: "):
        pushed(protocol, event)
