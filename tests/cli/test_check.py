from tests.support.commands import free_port, gateway_section, rows, write_config


def test_a_dead_mms_url_has_a_row_of_its_own(simulator):
    gateway = gateway_section(simulator, "soap")
    dead = gateway["routes"][0]["mms_url"] = f"http://127.0.0.1:{free_port()}/SOAP/MMS.asmx"
    write_config(gateway=gateway)
    sms, mms = rows("check", status=1)
    assert (sms["state"], mms["state"], mms["url"]) == ("ok", "failed", dead)
    assert "check the mms_url" in mms["advice"]
