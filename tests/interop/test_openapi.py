"""`/openapi.json`, by other people's tools: a validator, a client generator and Schemathesis."""

import base64
import importlib
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

from tests.adapters.reader.samples import archive, soap_mms
from tests.support.relay import ANNA, PATIENCE

TOKEN = "t" * 32
ARCHIVE = base64.b64encode(archive({"a.txt": b"hei"})).decode()


@pytest.fixture
def relay(start, erp):
    deliver = erp.deliver("webhook", secret="s" * 32)
    return start(erp={"token": TOKEN, "receives": ["26112"], "deliver": deliver})


def run(tool, *arguments):
    command = [Path(sys.executable).with_name(tool), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_it_is_valid_and_describes_every_field_of_the_real_webhooks(relay, erp):
    document = relay.get("/openapi.json").json()
    OpenAPIV31SpecValidator(document).validate()
    relay.send()
    assert relay.text("Hei") == 200
    assert relay.post("/SOAP/Receive.asmx", soap_mms(ARCHIVE)).ok
    erp.taken(3)
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False
    events = {event["type"]: event for event in (json.loads(push.body) for push in erp.pushes)}
    assert events.keys() == document["webhooks"].keys()
    for kind, event in events.items():
        content = document["webhooks"][kind]["post"]["requestBody"]["content"]
        schema = content["application/json"]["schema"] | {"components": document["components"]}
        Draft202012Validator(schema).validate(event)


def test_a_generated_client_submits_asks_and_cancels(relay, tmp_path, monkeypatch):
    Path("generator.json").write_text('{"post_hooks": []}')
    options = ["--meta=none", "--output-path=generated", "--config=generator.json"]
    url = f"{relay.url}/openapi.json"
    run("openapi-python-client", "generate", f"--url={url}", "--fail-on-warning", *options)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    submit, get, find, cancel = (
        importlib.import_module(f"generated.api.default.{name}").sync
        for name in ("submit", "get_message", "find", "cancel")
    )
    when = (datetime.now(UTC) + timedelta(days=2)).replace(hour=12, second=0, microsecond=0)
    later = models.NewMessage(ANNA, "Blåbær", client_reference="ordre 7&8", send_at=when)
    wrong = models.NewMessage("x", "Hei")
    with importlib.import_module("generated").AuthenticatedClient(relay.url, TOKEN) as client:
        taken, refused = submit(client=client, body=[later, wrong])
        assert (taken.text, taken.send_at, refused.code) == ("Blåbær", when, "invalid")
        assert submit(client=client, body=wrong).error == refused.error
        assert get(taken.reference, client=client) == taken
        assert find(client=client, client_reference="ordre 7&8") == [taken]
        assert cancel(taken.reference, client=client).status == "cancelled"
        assert submit(client=client, body=models.NewMessage(ANNA, "Hei")).status == "queued"


def test_schemathesis_finds_no_answer_that_it_does_not_describe(relay):
    left_out = {
        "positive_data_acceptance": "no schema can say which numbers exist",
        "negative_data_rejection": "an array is taken though one of its messages is refused",
    }
    checks = ["--checks=all", f"--exclude-checks={','.join(left_out)}"]
    size = [
        "--seed=1",
        "--max-examples=20",
        "--phases=examples,coverage,fuzzing",
        "--generation-database=none",
    ]
    logon = f"--header=Authorization: Bearer {TOKEN}"
    run("schemathesis", "run", f"{relay.url}/openapi.json", logon, *checks, *size)
    assert relay.outbox()
