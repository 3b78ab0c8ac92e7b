import pytest
import requests

from pswsoap.errors import UnsupportedField
from pswsoap.model import IncomingMms, Sms
from tests.support.relay import ANNA


def call(simulator, method, path, password="demo"):
    url = f"{simulator.poll_url()}api/output/rest/{path}"
    return requests.request(method, url, auth=("demo", password), timeout=60)


def test_a_report_waits_for_a_poll_and_comes_again_after_twenty_seconds(simulator):
    def fetch():
        return call(simulator, "POST", "dr/gateway/demo?ackrequired=true")

    with simulator.client() as client:
        reference = client.send(Sms(ANNA, "Hei", receipt=True)).reference
    assert call(simulator, "POST", "dr/gateway/demo", "wrong").status_code == 401
    assert fetch().json()["reference"] == reference
    assert fetch().status_code == 404
    simulator.advance(20)
    assert fetch().json()["state"] == "DELIVRD"
    assert not simulator.acknowledged

    assert call(simulator, "PUT", f"dr/gateway/demo/ack/{reference}").status_code == 204
    simulator.advance(20)
    assert fetch().status_code == 404
    assert [each.reference for each in simulator.acknowledged] == [reference]


def test_an_mms_cannot_be_kept_for_polling(simulator):
    simulator.keep_for_polling()
    with pytest.raises(UnsupportedField, match="cannot carry an MMS"):
        simulator.push(IncomingMms(sender=ANNA))
