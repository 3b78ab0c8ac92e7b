"""`POST /messages`, and that `/openapi.json` tells the truth about the answers."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import delete

from pswsoap.model.priority import Priority
from pswsoap.store.database import CommitUncertain, Database, StoreUnavailable
from pswsoap.store.database.schema import messages
from tests.support.harness import Relay, texts
from tests.support.relay import ANNA, BO, PASSWORD, wait_until
from tests.support.stores import new_sqlite

HEI = {"receiver": ANNA, "text": "Hei"}
NO_GATEWAY = {
    "username": "u",
    "password": "p",
    "routes": [{"transport": "soap", "url": "http://127.0.0.1:1"}],
}
PARTNERS = {
    "erp": {"max_tariff": 100},
    "capped": {"per_receiver": {"messages": 1, "minutes": 60}},
    "repeating": {"repeat_minutes": 5},
    "secret": {"secret_text": True, "sender": "Bank"},
    "numbered": {"reply_numbers": "26112000000001-26112000000001"},
    "full": {},
}


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A service whose messages stay in the queue."""
    sections = {
        "gateway": NO_GATEWAY,
        "server": {"listen": "127.0.0.1:0"},
        "store": {"url": new_sqlite(tmp_path_factory.mktemp("json") / "store.db")},
        "dispatch": {"max_queue": 40},
        "limits": {"messages": 50, "body_bytes": 200_000},
        "partners": {name: {"password": PASSWORD, **each} for name, each in PARTNERS.items()},
    }
    with Relay(sections) as relay:
        yield relay


def post(relay, body, user="erp", key=None, path="/messages", **headers):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json", "Idempotency-Key": key, **headers}
    return relay.post(path, data, auth=(user, PASSWORD), headers=headers)


def outcome(answer):
    return answer.status_code, answer.json()["code"]


def codes(answers):
    return [each.get("code") for each in answers]


def described(relay, name):
    return relay.get("/openapi.json").json()["components"]["schemas"][name]


def test_a_message_reaches_the_gateway_and_its_report_comes_back(start, simulator, erp, store_url):
    relay = start(
        store={"url": store_url}, erp={"deliver": erp.deliver("webhook", secret="s" * 32)}
    )
    given = HEI | {"text": "Blåbær 🫐\n<&>", "sender": "Acme", "flash": True, "report": True}
    first = post(relay, given | {"client_reference": "ordre 7"}, key="once")
    assert (first.status_code, first.json()["status"]) == (202, "queued")
    (report,) = erp.taken(1)
    assert (report["reference"], report["client_reference"]) == (
        first.json()["reference"],
        "ordre 7",
    )
    assert post(relay, given | {"client_reference": "ordre 7"}, key="once").json() == first.json()
    assert texts(simulator) == [given["text"]]
    stored = relay.message(report["reference"]).message
    assert (stored.sender, stored.flash) == ("Acme", True)
    wait_until(lambda: relay.metric("submitted_total", interface="json", outcome="repeated") == 1)
    assert set(report) == set(described(relay, "ReportData")["required"])


@pytest.mark.parametrize(("user", "text"), [("erp", "Hei"), ("secret", "***")])
def test_the_answer_is_what_get_says(idle, user, text):
    when = (datetime.now(UTC) + timedelta(days=30)).replace(hour=12, second=0, microsecond=0)
    answer = post(idle, HEI | {"send_at": when.isoformat(), "ttl": 5, "sender": None}, user).json()
    assert answer == idle.get(f"/messages/{answer['reference']}", auth=(user, PASSWORD)).json()
    assert (answer["text"], datetime.fromisoformat(answer["send_at"])) == (text, when)
    assert set(answer) == set(described(idle, "Message")["required"])


def test_each_message_has_its_own_priority_and_client_reference_or_else_the_headers(idle):
    own = [{"urgent": True, "client_reference": "a"}, {"urgent": False}, {"ttl": 5}, {}]
    for headers, priorities, shared in (
        ({}, "URGENT NORMAL SHORT_LIVED NORMAL", None),
        (
            {"Pswsoap-Priority": "urgent", "Pswsoap-Client-Reference": "all"},
            "URGENT NORMAL URGENT URGENT",
            "all",
        ),
    ):
        answers = post(idle, [HEI | each for each in own], **headers).json()
        stored = [idle.message(each["reference"]) for each in answers]
        assert [each.priority for each in stored] == [Priority[p] for p in priorities.split()]
        assert [each.client_reference for each in stored] == ["a", shared, shared, shared]


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ('"txt": "a"', "'txt': is not one of the fields: receiver, text"),
        (r'"\ud83d": 1', r"'\ud83d': is not one of the fields"),
        ('"ttl": 5, "ttl": 5', "ttl: is given twice"),
        ('"ttl": "5"', "ttl: must be a whole number, with no quotes"),
        ('"ttl": true', "ttl: must be a whole number"),
        ('"ttl": NaN', "ttl: must be a whole number"),
        ('"ttl": -1', "ttl: must be a whole number of minutes from 0"),
        ('"tariff": 1.5', "tariff: must be a whole number"),
        ('"urgent": "false"', "urgent: must be true or false"),
        ('"report": 1', "report: must be true or false"),
        ('"sender": 26112', "sender: must be a string"),
        ('"sender": {"a": [[]]}', "sender: must be a string"),
        (r'"sender": "\ud83d"', "sender: "),
        (r'"client_reference": "\ud83d"', "client_reference: "),
        (r'"client_reference": "a\nb"', "client_reference: a client reference must be"),
        ('"send_at": "2031-01-01T08:00:00"', "send_at: must be a time with an offset"),
        ('"send_at": "2031-01-01"', "send_at: must be a time with an offset"),
        ('"send_at": 1900000000', "send_at: must be a time with an offset"),
        ('"send_at": "0001-01-01T00:00:00+14:00"', "send_at: the year 1 cannot be right"),
        ('"send_at": "2999-01-01T00:00:00z"', "send_at: must be at most 400 days ahead"),
    ],
)
def test_a_wrong_field_is_named(idle, fields, error):
    answer = post(
        idle, f'{{"receiver": "{ANNA}", "text": "Hei", {fields}}}'.encode(), key=ascii(fields)
    )
    assert outcome(answer) == (422, "invalid")
    assert answer.json()["error"].startswith(error)


def test_an_array_is_answered_in_order_and_a_retry_alike(idle):
    wrong = [{"text": "a"}, HEI | {"receiver": "x"}, HEI | {"text": "\ud83d"}, [HEI]]
    array = [HEI, HEI, HEI | {"tariff": 100}, *wrong, HEI | {"receiver": BO}]
    first = post(idle, array, "capped", "mixed")
    assert first.status_code == 202
    assert codes(first.json()) == [None, "cap_reached", "not_allowed", *["invalid"] * 4, None]
    fields = [each["error"].partition(":")[0] for each in first.json()[1:-1]]
    assert fields == ["per_receiver", "tariff", "receiver", "receiver", "text", "message"]
    assert post(idle, array, "capped", "mixed").json() == first.json()
    assert outcome(post(idle, array[:1], "capped", "mixed")) == (422, "key_reused")
    assert outcome(post(idle, HEI | {"tariff": 100}, "capped")) == (403, "not_allowed")
    none = post(idle, [HEI, {}], "capped")
    assert outcome(none) == (429, "cap_reached")
    assert codes(none.json()["messages"]) == ["cap_reached", "invalid"]
    assert len(idle.outbox(partner="capped")) == 2


def test_a_retry_is_told_the_reply_number_too(idle):
    first, again, other = (post(idle, HEI | {"sender": "AUTO"}, "numbered", key) for key in "aab")
    assert (first.json()["sender"], again.json()) == ("26112000000001", first.json())
    assert outcome(other) == (429, "cap_reached")


def test_a_retry_is_known_by_its_content_and_across_interfaces(idle):
    reordered = dict(reversed(HEI.items()))
    bodies = (HEI, reordered, HEI | {"client_reference": "b"})
    first, again, other = (post(idle, each, "repeating").json() for each in bodies)
    assert first == again
    assert first["reference"] != other["reference"]
    by_xml = idle.submit("Hei", key="either")
    assert [post(idle, HEI | {"report": True}, key="either").json()["reference"]] == by_xml


def test_a_retry_for_an_erased_message_sends_nothing(idle):
    reference = post(idle, HEI, key="erased").json()["reference"]
    idle.database.write(lambda c: c.execute(delete(messages).filter_by(reference=reference)))
    again = post(idle, HEI, key="erased")
    assert (again.status_code, again.json()) == (202, {"reference": reference})


def test_a_full_queue_takes_nothing(idle):
    answer = post(idle, [HEI] * 41, "full")
    assert (*outcome(answer), answer.headers["Retry-After"]) == (503, "queue_full", "5")
    assert not idle.outbox(partner="full")


@pytest.mark.parametrize(
    ("failure", "key", "expected"),
    [
        (StoreUnavailable, None, (503, "unavailable")),
        (StoreUnavailable, "may be a retry", (500, "in_doubt")),
        (CommitUncertain, None, (500, "in_doubt")),
    ],
)
def test_not_taken_is_told_from_in_doubt(idle, mocker, failure, key, expected):
    mocker.patch.object(Database, "write", side_effect=failure("down"))
    assert outcome(post(idle, HEI, key=key)) == expected


def test_a_retry_whose_message_cannot_be_read_is_in_doubt(idle, mocker):
    post(idle, HEI, key="unread")
    mocker.patch.object(Database, "read", side_effect=StoreUnavailable("down"))
    assert outcome(post(idle, HEI, key="unread")) == (500, "in_doubt")


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "not JSON"),
        (b'{"text": "a"}\n{"text": "b"}', 400, "line 2"),
        (b"[]", 400, "one or more"),
        (b'"Hei"', 400, "one message"),
        ('{"text": "blåbær"}'.encode("latin-1"), 400, "send UTF-8"),
        (b"[%s]" % (b"9" * 5000), 400, "too many digits"),
        (b"[" * 2_400, 400, "the body is n"),  # too deep, or on a newer Python not JSON
        (b"[" * 100_000, 413, "too large for 50 messages"),
        (b"[%s0]" % (b"0," * 50), 413, "at most 50"),
        (b'"' + b'\\"' * 90_000, 400, "not JSON"),
        (b" " * 200_001, 413, "larger than 200000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_body_is_refused_whole(idle, body, status, words):
    answer = post(idle, body)
    assert outcome(answer) == (status, {400: "unreadable", 413: "too_large"}[status])
    assert words in answer.json()["error"]


def test_punctuation_in_texts_does_not_count_towards_the_limit(idle):
    assert post(idle, [HEI | {"text": '",' * 500}] * 3).status_code == 202


@pytest.mark.parametrize(
    ("codec", "label"), [("utf-8-sig", ""), ("utf-16", ""), ("latin-1", "; charset=ISO-8859-1")]
)
def test_a_charset_that_is_marked_or_named_is_read(idle, codec, label):
    body = json.dumps(HEI | {"text": "blåbær"}, ensure_ascii=False).encode(codec)
    answer = post(idle, body, **{"Content-Type": f"application/json{label}"})
    assert answer.json()["text"] == "blåbær"


def test_credentials_are_asked_for_and_a_query_is_not_dropped(idle):
    for answer in (idle.post("/messages", b""), post(idle, HEI, "nobody")):
        assert outcome(answer) == (401, "unauthorized")
        assert answer.headers["WWW-Authenticate"].startswith("Basic")
    assert outcome(post(idle, HEI, path="/messages?urgent=true")) == (400, "unreadable")


@pytest.mark.parametrize("path", ["/", "/sms", "/SOAP/SMS.asmx", "/http4sms/send.asp?USER=erp"])
def test_json_to_a_path_of_the_gateways_is_pointed_to_messages(idle, path):
    for kind in ("application/json", "application/x-www-form-urlencoded"):
        answer = post(idle, HEI | {"text": "a=b"}, path=path, **{"Content-Type": kind})
        assert outcome(answer) == (415, "unreadable")
        assert "/messages" in answer.json()["error"]


def test_a_form_in_the_url_may_still_come_with_a_json_body(idle):
    answer = post(idle, {"alerts": []}, path=f"/http4sms/send.asp?TXT=Hei&RCV={ANNA}")
    assert (answer.status_code, answer.text.split()) == (200, ["0", "OK"])
