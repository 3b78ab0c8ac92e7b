import io
import re
import zipfile
from pathlib import Path

import pytest
import requests
import zeep

from pswsoap import Client, Sms, __version__, contracts
from pswsoap.demo import tour
from pswsoap.testing import wait_until
from tests.support.commands import Running, gateway_section, rows, run, serve, write_config

pytestmark = pytest.mark.slow

PHONE = "4790000001"
ANY_PORT = {"listen": "127.0.0.1:0"}


def test_version():
    assert run("--version").stdout == f"pswsoap {__version__}\n"


def test_the_demo_passes_whatever_the_settings_and_leaves_nothing(monkeypatch):
    monkeypatch.setenv("PSWSOAP_STORE__URL", "sqlite:///real.db")
    done = run("demo")
    assert done.returncode == 0, done.stderr
    assert re.search("delivered by xml .*SOAP er nede", done.stdout)
    assert list(Path().iterdir()) == []


def test_the_demo_fails_when_a_report_is_missing(mocker):
    mocker.patch("pswsoap.simulator.callbacks.CallbackSender.soon")
    mocker.patch.object(tour, "wait_until", lambda condition, timeout: wait_until(condition, 0.2))
    with pytest.raises(tour.Missing, match="no report came"):
        tour.run()


def test_what_a_plain_zeep_client_delivers_is_there_after_a_kill():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("../../bilde.jpg", b"picture")
    parties = {"SenderNumber": PHONE, "ReceiverNumber": "26112"}
    write_config(server=ANY_PORT)
    with serve() as first:
        gateway = zeep.Client(str(contracts.RECEIVE.file)).create_service(
            "{http://pswin.com/SOAP/Receive}SMSReceiveSoap", first.url + "/SOAP/Receive.asmx"
        )
        answers = [
            gateway.ReceiveSMSMessage({**parties, "Text": "Blå\n\u009b2J"}),
            gateway.ReceiveMMSMessage({**parties, "Subject": "Se", "Data": archive.getvalue()}),
            gateway.ReceiveDeliveryReport({"State": "DELIVRD", "Reference": "A1"}),
        ]
        assert [answer.Code for answer in answers] == [200] * 3
    with serve() as second:
        requests.post(second.url + "/callbacks/xml", data=b"<MSGLST><MSG>", timeout=30)
        assert second.stop() == 0

    sms, mms, report = rows("inbox", "--save", "out")
    assert (sms["kind"], sms["sender"], sms["text"]) == ("sms", PHONE, "Blå\n\u009b2J")
    assert (report["kind"], report["state"], report["reference"]) == ("report", "DELIVRD", "A1")
    assert Path("out", str(mms["id"]), "bilde.jpg").read_bytes() == b"picture"
    assert r"Blå\n\x9b2J" in run("inbox", "--kind", "sms").stdout
    assert [row["id"] for row in rows("inbox", "--limit", 1)] == [report["id"]]
    assert run("inbox", "unreadable", 1).stdout == "<MSGLST><MSG>"
    assert rows("forget", "+47 900 00 001") == [{"messages": 0, "events": 2, "unreadable": 0}]


def test_an_operator_resends_and_cancels_unknown_messages(simulator):
    hashed = run("hash-password", input="secret\n").stdout.strip()
    partners = {"erp": {"password_hash": hashed}}
    config = write_config(
        "a.toml", server=ANY_PORT, gateway=gateway_section(simulator), partners=partners
    )
    simulator.fail("soap", "504", times=1)
    with serve("--config", config) as service:
        partner = Client("erp", "secret", routes=[{"transport": "soap", "url": service.url}])
        one, two = (
            each.reference for each in partner.send_many([Sms(PHONE, "1"), Sms("4790000002", "2")])
        )
        wait_until(lambda: len(rows("outbox", "--config", config, "--status", "unknown")) == 2, 60)

        assert rows("outbox", "cancel", two, "--config", config)[0]["status"] == "cancelled"
        refused = run("outbox", "--config", config, "resend", one, two)
        assert refused.returncode == 1
        assert f"{two} is cancelled" in refused.stderr
        wait_until(lambda: len(simulator.accepted) == 3, 60)
        service.stop()

    assert [each.text for each in simulator.accepted] == ["1", "2", "1"]
    (shown,) = rows("outbox", "show", one, "--config", config)
    titles = [entry["title"] for entry in shown["history"]]
    assert titles == ["submitted by erp", "unknown by soap", "queued", "accepted by soap"]


def test_serve_simulate_needs_no_settings():
    with serve("--simulate", "--listen", "127.0.0.1:0").wait_for("curl") as service:
        form = re.search("curl -d '(.*)'", service.output)[1]
        assert requests.post(service.url, data=form, timeout=30).text.split()[:2] == ["0", "OK"]
        wait_until(lambda: [row["status"] for row in rows("outbox")] == ["delivered"], 60)
        assert service.stop() == 0


def test_simulate_takes_messages_and_calls_back():
    write_config(server=ANY_PORT)
    with serve() as service:
        options = ["--callback", service.url + "/callbacks/xml", "--callback-protocol", "xml"]
        options += ["--listen", "127.0.0.1:0", "--reply", "JA", "--fail", "soap=unavailable"]
        with Running("simulate", *options).wait_for("sendRef.asp") as simulator:
            found = re.findall(r"  (soap|xml) +(\S+)", simulator.output)
            client = Client("demo", "demo", routes=[{"transport": t, "url": u} for t, u in found])
            result = client.send(Sms(PHONE, "Hei"))
            simulator.wait_for(f"{result.reference}  xml   {PHONE}  Hei")
            report, reply = wait_until(lambda: len(events := rows("inbox")) == 2 and events, 60)
    assert (report["reference"], reply["text"]) == (result.reference, "JA")


def test_simulate_accepts_the_credentials_of_a_mylink_account():
    link = {"provider": "mylink", "client_id": "app", "client_secret": "its-secret"}
    write_config(accounts={"link": link})
    with Running("simulate", "--listen", "127.0.0.1:0").wait_for("/oauth/token") as simulator:
        urls = dict(re.findall(r"  (url|token_url) +(\S+)", simulator.output))
        write_config(accounts={"link": link | {key: urls[key] for key in ("url", "token_url")}})
        assert [row["logon"] for row in rows("check")] == ["ok"]


def test_an_unknown_setting_exits_2_and_suggests_the_right_one():
    write_config(server={"lisen": "127.0.0.1:0"})
    done = run("serve")
    assert done.returncode == 2
    assert "server.lisen: unknown setting; did you mean listen?" in done.stderr
