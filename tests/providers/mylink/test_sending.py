"""Sending to MyLINK, against literal bytes."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pswsoap import AsyncClient, Client, SettingsError, Sms
from pswsoap.settings import MyLinkSettings
from pswsoap.testing import wait_until
from tests.support.stubs import hang, http, reset

SECRET = "hemmelig&verdi"


def answer(value, status=200, **headers):
    return http(json.dumps(value).encode(), status, "application/json", **headers)


def token(text="token-1", seconds=300):
    return answer({"access_token": text, "token_type": "Bearer", "expires_in": seconds})


def listed(request):
    """Each id is "id" and the recipient, so that a mix-up shows."""
    items = reversed(json.loads(request.body))
    return [{"messageId": f"id{e['recipient']}", "referenceId": e["referenceId"]} for e in items]


def accept(stub, sock, request):
    if request.body == b"[]" or b'"bad"' in request.body:
        return answer({"requestId": "r", "message": "Not valid."}, 400)
    return answer({"requestId": "r", "messages": listed(request)}, 202)


def numbered(count, bad=()):
    return [Sms(f"479000000{n}", "bad" if n in bad else "hei") for n in range(1, count + 1)]


def outcomes(results):
    return [each.outcome for each in results]


@pytest.fixture
def link(stub, closed_later):
    """Make a client, with the two scripted servers as its `api` and `sso`."""

    def link(*script, tokens=(token(),), **settings):  # noqa: B008
        api, sso = stub("mylink", *script or (accept,)), stub("mylink", *tokens)
        values = {"url": api.url, "token_url": sso.url, "sender": "Acme", **settings}
        account = MyLinkSettings(client_id="app", client_secret=SECRET, **values)
        client = closed_later(Client.from_settings(account))
        client.api, client.sso = api, sso
        return client

    return link


def test_the_requests_are_as_link_describes_them(link):
    client = link()
    messages = [
        Sms("4790000001", 'Blåbær "nå"\n'),
        Sms("46700000001", "Hei 😀", sender="26112", ttl=2880, receipt=False),
    ]
    results = client.send_many(messages, references=["a", "b"])
    (asked,), (sent,) = client.sso.requests, client.api.requests
    assert asked.form == {
        "grant_type": "client_credentials",
        "client_id": "app",
        "client_secret": SECRET,
    }
    assert sent.line == "POST /sms/v1/messages HTTP/1.1"
    assert sent.headers["authorization"] == "Bearer token-1"
    assert sent.headers["content-type"] == "application/json"
    assert sent.body.decode() == (
        '[{"recipient":"+4790000001","content":{"text":"Blåbær \\"nå\\"\\n","options":'
        '{"sms.sender":"Acme","sms.encoding":"GSM"}},"referenceId":"a",'
        '"callback":{"mode":"Profile","ttl":28800000}},'
        '{"recipient":"+46700000001","content":{"text":"Hei 😀","options":'
        '{"sms.sender":"26112","sms.encoding":"UCS2"}},"referenceId":"b",'
        '"callback":{"mode":"None"},"expiration":{"relative":172800000}}]'
    )
    assert [each.reference for each in results] == ["id+4790000001", "id+46700000001"]


@pytest.mark.parametrize(
    ("options", "text", "encoding"),
    [
        ({"unicode": True}, "hei", "UCS2"),
        ({}, "5 €", "UCS2"),
        ({"gsm_extension": True}, "5 €", "AutoDetect"),
        ({"gsm_extension": True}, "hei", "GSM"),
    ],
)
def test_gsm_is_named_only_for_a_text_that_it_cannot_alter(link, options, text, encoding):
    client = link()
    client.send(Sms("4790000001", text, **options))
    (item,) = json.loads(client.api.requests[0].body)
    assert item["content"] == {
        "text": text,
        "options": {"sms.sender": "Acme", "sms.encoding": encoding},
    }


def test_messages_to_one_person_get_references_of_their_own(link):
    client = link()
    client.send_many([Sms("4790000001", "hei")] * 3)
    assert len({each["referenceId"] for each in json.loads(client.api.requests[0].body)}) == 3


@pytest.mark.parametrize("references", [["a"], ["a", "a"], ["a", ""], ["a", "b" * 501]])
def test_references_that_could_not_be_matched_stop_the_call(link, references):
    client = link()
    with pytest.raises(ValueError, match="references"):
        client.send_many(numbered(2), references=references)
    assert client.api.requests == []


@pytest.mark.parametrize(
    ("step", "outcome"),
    [
        (answer({"requestId": "r", "message": "Not valid."}, 400), "rejected"),
        (http(b"<html>Bad Request</html>", 400, "text/html"), "not_sent"),
        (http(status=403), "not_sent"),
        (http(status=404), "not_sent"),
        (http(status=307, Location="/elsewhere"), "not_sent"),
        (http(status=303, Location="/result"), "unknown"),
        (answer({"description": "Slow down.", "code": "1"}, 429), "unknown"),
        (answer({"description": "Oops."}, 500), "unknown"),
        (http(status=502), "unknown"),
        (http(status=503), "unknown"),
        (answer({"requestId": "r", "messages": None}, 202), "unknown"),
        (answer({"messages": [{"messageId": "x", "referenceId": "another"}]}, 202), "unknown"),
        (answer({"messages": [{"messageId": None, "referenceId": "a"}, 7]}, 202), "unknown"),
        (http(b"<html>Welcome</html>", 200, "text/html"), "unknown"),
        (reset, "unknown"),
    ],
)
def test_each_answer_has_its_outcome_and_nothing_is_sent_again(link, step, outcome):
    client = link(step)
    assert outcomes(client.send_many(numbered(1), references=["a"])) == [outcome]
    assert len(client.api.requests) == 1


def test_a_message_that_the_answer_leaves_out_is_unknown(link):
    client = link(lambda stub, sock, request: answer({"messages": listed(request)[1:]}, 202))
    assert outcomes(client.send_many(numbered(3))) == ["accepted", "accepted", "unknown"]


def test_a_refused_batch_is_split_until_its_bad_messages_stand_alone(link):
    client, asked = link(), []
    results = client.send_many(
        numbered(7, bad=(2, 7)), before_sending=lambda indexes: not asked.append(indexes)
    )
    assert outcomes(results) == ["accepted", "rejected", *["accepted"] * 4, "rejected"]
    assert results[1].detail == "HTTP 400 Not valid."
    taken = [json.loads(each.body) for each in client.api.requests if b'"bad"' not in each.body]
    assert [item["recipient"][-1] for batch in taken for item in batch] == list("13456")
    assert len(asked) == len(client.api.requests)
    assert client.health()[0].failures == 0


def test_a_refusal_that_lists_messages_is_not_split(link):
    client = link(lambda stub, sock, request: answer({"messages": listed(request)[:1]}, 400))
    assert outcomes(client.send_many(numbered(2))) == ["unknown", "accepted"]
    assert len(client.api.requests) == 1


def test_a_stop_while_splitting_leaves_the_rest_unsent(link):
    client = link()
    results = client.send_many(numbered(4, bad=(4,)), stop=lambda: len(client.api.requests) == 2)
    assert outcomes(results) == ["accepted", "accepted", "not_sent", "not_sent"]


def test_a_host_that_keeps_failing_makes_one_batch_unknown_and_no_more(link):
    client = link(http(status=503), batch_size=2)
    assert outcomes(client.send_many(numbered(8))) == ["unknown"] * 2 + ["not_sent"] * 6
    assert not client.is_reachable()


def test_nothing_is_sent_before_retry_after_has_passed(link):
    client = link(answer({"code": "1"}, 429, Retry_After="200"), accept, batch_size=1)
    assert outcomes(client.send_many(numbered(2))) == ["unknown", "not_sent"]
    assert len(client.api.requests) == 1


@pytest.mark.parametrize(
    ("step", "logon"),
    [
        (answer({"error": "invalid_client", "error_description": f"Not {SECRET}"}, 401), False),
        (answer({"error": "unauthorized_client"}, 400), False),
        (http(status=500), None),
        (answer({"access_token": "two words"}), None),
        (answer({"access_token": "a", "expires_in": "soon"}), None),
        (reset, None),
    ],
)
def test_with_no_token_a_message_is_neither_claimed_nor_sent(link, step, logon):
    client, asked = link(tokens=[step]), []
    (result,) = client.send_many(numbered(1), before_sending=asked.append)
    assert (result.outcome, asked, client.api.requests) == ("not_sent", [], [])
    assert "no OAuth token" in result.detail
    assert SECRET not in result.detail
    assert [each.logon for each in client.check()] == [logon]
    assert not client.is_reachable()


def test_a_token_is_kept_until_shortly_before_it_ends(link, mocker):
    clock = mocker.patch("pswsoap.providers.mylink.tokens.time")
    client = link(tokens=[token("token-1"), token("token-2")])
    for clock.monotonic.return_value in (0, 239, 241):
        client.send_many(numbered(1))
    assert [each.headers["authorization"][-1] for each in client.api.requests] == list("112")


def test_a_withdrawn_token_is_renewed_once(link):
    refusal = answer({"message": "token-2 is not valid"}, 401)
    client = link(refusal, accept, refusal, tokens=[token(f"token-{n}") for n in (1, 2, 3)])
    assert outcomes(client.send_many(numbered(1))) == ["accepted"]
    (result,) = client.send_many(numbered(1))
    assert result.outcome == "not_sent"
    assert result.detail == "the gateway refused the credentials (HTTP 401 *** is not valid)"
    assert [each.headers["authorization"][-1] for each in client.api.requests] == list("1223")


def test_threads_share_one_request_for_a_token(link):
    begun, answering = [], threading.Event()
    client = link(tokens=[lambda *_: answering.wait(30) and token()])
    with ThreadPoolExecutor(4) as threads:
        sends = [
            threads.submit(client.send_many, [each], stop=lambda: begun.append(1))
            for each in numbered(4)
        ]
        wait_until(lambda: len(begun) >= 4 and client.sso.requests)
        answering.set()
    assert [outcomes(each.result()) for each in sends] == [["accepted"]] * 4
    assert len(client.sso.requests) == 1


def test_a_message_that_is_withheld_does_not_leave(link):
    client = link()
    assert outcomes(client.send_many(numbered(1), before_sending=lambda _: False)) == ["not_sent"]
    assert client.api.requests == []


def test_a_message_that_mylink_cannot_carry_costs_the_others_nothing(link):
    results = link().send_many([Sms("4790000009", "hei", tariff=100), *numbered(1)])
    assert outcomes(results) == ["rejected", "accepted"]
    assert results[0].detail == "tariff: MyLINK cannot carry tariff"


def test_reachable_means_that_the_api_answers_and_not_only_the_token_host(link):
    client = link(http(b"<html>Welcome</html>", 200, "text/html"), reset, accept)
    assert [client.is_reachable() for _ in range(3)] == [False, False, True]
    assert {each.body for each in client.api.requests} == {b"[]"}
    assert not link(hang, timeout=0.2).is_reachable()


def test_mylink_has_no_balance(link):
    with pytest.raises(SettingsError, match="mylink cannot be asked for a balance"):
        link().balance()


def test_the_async_client_takes_a_mylink_account(link):
    blocking = link()

    async def send():
        async with AsyncClient.from_settings(blocking.settings) as client:
            return await client.is_reachable(), await client.send_many(numbered(1), references="a")

    is_reachable, results = asyncio.run(send())
    assert (is_reachable, outcomes(results)) == (True, ["accepted"])
    assert b'"referenceId":"a"' in blocking.api.requests[-1].body
