"""Other people's SOAP stacks call all nine operations of a running service."""

from pathlib import Path

import pytest

from pswsoap.testing import wait_until
from tests.interop import toolchains
from tests.interop.conftest import PICTURE
from tests.support import commands

TO = "4790000001"
LINK = "https://example.com/?a=1&b=2"
# One line a call: three single messages, then a batch of each kind with 0, 1 and 2 in it.
CALLS = [
    [(kind, words) for words in batch]
    for batch in (["Blåbær & <fløte>"], [], ["Hei 😀"], ["Én", "To"])
    for kind in ("sms", "wap_push", "mms")
]
SENT = [
    (kind, f"{words} {LINK}" if kind == "wap_push" else words)
    for call in CALLS
    for kind, words in call
]


@pytest.mark.parametrize(
    ("build", "version"),
    [
        (toolchains.dotnet, "1.1"),
        (toolchains.dotnet, "1.2"),
        (toolchains.java, "1.1"),
        (toolchains.java, "1.2"),
        (toolchains.php, "1.1"),
        (toolchains.php, "1.2"),
        (toolchains.suds, "1.1"),  # it has no SOAP 1.2
    ],
)
def test_a_generated_client_uses_every_operation(build, version, service, simulator, archive):
    printed = toolchains.run(*build(service.url), archive, version)

    *submitted, refused, sms, mms, report, fault = printed.splitlines()
    results = [[result.split() for result in line.split("\t") if result] for line in submitted]
    assert [len(call) for call in results] == [len(call) for call in CALLS]
    codes, references, _ = zip(*(result for call in results for result in call), strict=True)
    assert set(codes) == {"200"}
    assert refused.startswith("100 ")
    assert "Invalid RCV 'blå'." in refused
    assert [line[:4] for line in (sms, mms, report)] == ["200 "] * 3
    assert fault == "fault Wrong username or password."

    stored = {row["reference"]: (row["kind"], row["text"]) for row in commands.look("outbox")}
    assert stored == dict(zip(references, SENT, strict=True))
    _check_what_the_gateway_got(simulator, archive)
    _check_the_inbox()


def _check_what_the_gateway_got(simulator, archive):
    wait_until(lambda: len(simulator.accepted) == len(SENT))
    messages = [accepted.message for accepted in simulator.accepted]
    assert sorted((each.kind, each.summary) for each in messages) == sorted(SENT)
    assert {each.data for each in messages if each.kind == "mms"} == {archive.read_bytes()}
    assert {(each.to, each.sender) for each in messages if each.kind == "sms"} == {(TO, "Acme")}
    nil = {(each.network, each.cpa_tag, each.session_data, each.deliver_at) for each in messages}
    assert nil == {(None,) * 4}


def _check_the_inbox():
    sms, mms, report = commands.look("inbox", "--save", "parts")
    for event in (sms, mms):
        assert (event["sender"], event["receiver"], event["text"]) == (TO, "26112", "Blåbær 😀")
        assert not event["position"]
        assert not event["repairs"]
    assert Path(mms["saved"], "picture.png").read_bytes() == PICTURE
    assert (report["receiver"], report["state"], report["reference"]) == (TO, "DELIVRD", "4711")
