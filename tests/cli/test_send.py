from pathlib import Path

import pytest

from pswsoap import Mms, WapPush
from tests.support.commands import gateway_section, rows, run, write_config

pytestmark = pytest.mark.slow

PHONE = "4790000001"


@pytest.fixture(autouse=True)
def _config(simulator):
    write_config(gateway=gateway_section(simulator, "soap", "xml", sender="Acme", region="NO"))


def test_each_receiver_gets_its_own_result_and_a_bad_one_harms_no_other(simulator):
    good, bad = rows("send", "--to", "900 00 001", "--to", "12", "--text", "Hei 😀", status=1)
    (accepted,) = simulator.accepted
    assert (accepted.text, accepted.message.sender) == ("Hei 😀", "Acme")
    assert (
        good.items()
        >= {
            "receiver": PHONE,
            "outcome": "accepted",
            "reference": accepted.reference,
            "transport": "soap",
        }.items()
    )
    assert (bad["outcome"], bad["detail"][:3]) == ("rejected", "to:")


def test_flash_text_from_standard_input_goes_by_xml(simulator):
    done = run(
        "send", "--to", PHONE, "--text", "-", "--flash", "--plain-punctuation", input="«Blå»\n"
    )
    (accepted,) = simulator.accepted
    assert (done.returncode, accepted.transport, accepted.text) == (0, "xml", '"Blå"')
    assert accepted.message.flash
    assert accepted.reference in done.stdout


def test_a_link_makes_a_wap_push(simulator):
    rows("send", "--to", PHONE, "--url", "https://example.com/a", "--text", "Se", "--ttl", 5)
    expected = WapPush(PHONE, "https://example.com/a", "Se", sender="Acme", ttl=5)
    assert [each.message for each in simulator.accepted] == [expected]


def test_an_attachment_makes_an_mms(simulator):
    Path("blå bil.png").write_bytes(b"picture")
    rows("send", "--to", PHONE, "--attach", "blå bil.png", "--text", "Hei", "--subject", "Bil")
    (message,) = (each.message for each in simulator.accepted)
    assert isinstance(message, Mms)
    parts = {part.name: part.data for part in message.parts}
    assert (message.subject, parts["bla_bil.png"], parts["message.txt"]) == (
        "Bil",
        b"picture",
        b"Hei",
    )


def test_an_unknown_outcome_exits_3_after_one_copy(simulator):
    simulator.fail("soap", "504")
    (result,) = rows("send", "--to", PHONE, "--text", "Hei", status=3)
    assert (result["outcome"], len(simulator.accepted)) == ("unknown", 1)


def test_a_time_too_far_ahead_is_refused_under_the_options_name(simulator):
    (result,) = rows("send", "--to", PHONE, "--text", "Hei", "--at", "2999-01-01T12:00", status=1)
    assert result["detail"] == "--at: must be at most 7 days ahead"


def test_a_refused_logon_exits_1_and_shows_no_password(simulator, monkeypatch):
    monkeypatch.setenv("PSWSOAP_GATEWAY__PASSWORD", "wrong-horse")
    done = run("send", "--to", PHONE, "--text", "Hei")
    assert done.returncode == 1
    assert "refused the credentials" in done.stdout
    assert "wrong-horse" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "--text"),
        (("--text", "Hei", "--at", "tomorrow"), "--at"),
        (("--text", "Hei", "--config", "missing.toml"), "missing.toml"),
    ],
)
def test_bad_usage_exits_2_and_names_the_cause(arguments, words, simulator):
    done = run("send", "--to", PHONE, *arguments)
    assert (done.returncode, simulator.accepted) == (2, [])
    assert words in done.stderr


def test_check_tries_every_route_and_sends_nothing(simulator):
    simulator.fail("soap", "refuse")
    soap, xml = rows("check", status=1)
    assert (soap["state"], xml["state"], xml["logon"]) == ("failed", "ok", "ok")
    assert "firewall" in soap["advice"]
    assert simulator.accepted == []


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"server": {"tls_cert": "no.pem"}}, "server.tls_cert"),
        ({"store": {"url": "sqlite://"}}, "store.url: must be"),
        ({"store": {"url": "sqlite:///no/such.db"}}, "store.url: cannot create"),
        ({"store": {"url": "sqlite:///pswsoap.toml"}}, "store.url: cannot open"),
    ],
)
def test_check_finds_what_would_stop_the_service(simulator, section, words):
    write_config(gateway=gateway_section(simulator, "xml"), **section)
    done = run("check")
    assert (done.returncode, words in done.stderr) == (2, True)


def test_check_makes_no_store(simulator):
    write_config(gateway=gateway_section(simulator, "xml"), store={"url": "sqlite:///new.db"})
    assert run("check").returncode == 0
    assert not Path("new.db").exists()


def test_balance_passes_the_gateways_words_on(simulator):
    assert rows("balance") == [{"balance": simulator.client().balance()}]
