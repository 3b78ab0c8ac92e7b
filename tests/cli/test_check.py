import pytest

from pswsoap import SettingsError
from pswsoap.operations import maintenance
from pswsoap.settings import Settings
from pswsoap.store.database import Database, simulation
from tests.support.commands import free_port, gateway_section, rows, run, write_config


def test_a_dead_mms_url_has_a_row_of_its_own(simulator):
    gateway = gateway_section(simulator, "soap")
    dead = gateway["routes"][0]["mms_url"] = f"http://127.0.0.1:{free_port()}/SOAP/MMS.asmx"
    write_config(gateway=gateway)
    sms, mms = rows("check", status=1)
    assert (sms["state"], mms["state"], mms["url"]) == ("ok", "failed", dead)
    assert "check the mms_url" in mms["advice"]


def test_a_short_webhook_secret_is_warned_of(simulator):
    hook = {"protocol": "webhook", "url": "http://127.0.0.1/"}
    secrets = {"short": "whsec_" + "QQ==", "long": "whsec_" + "QUFB" * 8}
    partners = {name: {"deliver": {**hook, "secret": each}} for name, each in secrets.items()}
    write_config(gateway=gateway_section(simulator, "xml"), partners=partners)
    done = run("check")
    assert (done.returncode, done.stderr.count("shorter than 24 bytes")) == (0, 1)
    assert "partners.short.deliver.secret" in done.stderr


def test_a_simulated_store_is_refused_for_a_real_gateway():
    with Database("sqlite:///pswsoap.db") as database:
        database.write(simulation.mark_simulated)
    with pytest.raises(SettingsError, match="--simulate"):
        maintenance.check(Settings())  # which only looks at the routes
