"""Express takes what we forward as forms. Version 4 answers 415 to one that names ISO-8859-1."""

import json
import shutil
import subprocess
from contextlib import chdir

import pytest

from tests.interop.toolchains import STACKS, npm_install
from tests.support.commands import usual_sections
from tests.support.harness import Relay
from tests.support.relay import PASSWORD


@pytest.fixture(scope="module", params=["express@4", "express@5"])
def program(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("express")
    with chdir(folder):
        npm_install(request.param)
    return shutil.copy(STACKS / "receiver.js", folder)


@pytest.fixture
def express(program):
    with subprocess.Popen(["node", program], stdout=subprocess.PIPE, encoding="utf-8") as server:
        try:
            yield server.stdout
        finally:
            server.kill()


@pytest.mark.parametrize(("charset", "text"), [("latin-1", "Hei & takk"), ("utf-8", "Blåbær & 😀")])
def test_express_takes_a_message_and_a_report(express, simulator, charset, text):
    url = f"http://127.0.0.1:{int(express.readline())}"
    addresses = {"url": f"{url}/sms", "report_url": f"{url}/reports"}
    deliver = {"protocol": "form", "charset": charset, "retry_hours": 0, **addresses}
    erp = {"password": PASSWORD, "receives": ["26112"], "deliver": deliver}
    with Relay(usual_sections(simulator, partners={"erp": erp})) as relay:
        simulator.call_back(relay.url + "/SOAP/Receive.asmx")
        relay.text(text)
        reference = relay.send()
        relay.reaches(reference, "delivered")
        relay.forwarded()
        assert [stored.push_error for stored in relay.inbox()] == [None, None]

    forms = {form["path"]: form for form in (json.loads(express.readline()) for _ in range(2))}
    assert forms["/sms"]["TXT"] == text
    assert (forms["/reports"]["REF"], forms["/reports"]["STATE"]) == (reference, "DELIVRD")
