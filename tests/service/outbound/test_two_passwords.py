import pytest

from pswsoap.settings.passwords import hash_password
from tests.support.relay import PASSWORD


@pytest.mark.parametrize("hashed", [(), ("password",), ("password", "old_password")])
def test_both_passwords_log_on_and_no_other(start, hashed):
    given = {"password": "new", "old_password": PASSWORD}
    hashes = {f"{key}_hash": hash_password(given[key]) for key in hashed}
    relay = start(erp=given | dict.fromkeys(hashed) | hashes)
    for password, status in (("new", 404), (PASSWORD, 404), ("other", 401), ("", 401)) * 2:
        assert relay.get("/messages/none", auth=("erp", password)).status_code == status
    assert len({*relay.submit("Hei", password="new"), *relay.submit("Hei")}) == 2


@pytest.mark.parametrize("key", [None, "once"])
@pytest.mark.parametrize("secret", [(True, True), (True, False), (False, True)])
def test_a_retry_is_known_across_a_change_of_password_and_of_secret_text(start, key, secret):
    relay = start(erp={"repeat_minutes": 5, "secret_text": secret[0]})
    first = relay.submit("4821", key=key)
    relay.close()
    rotated = {"password": "new", "old_password": PASSWORD}
    relay = start(erp={"repeat_minutes": 5, "secret_text": secret[1], **rotated})
    assert relay.submit("4821", key=key, password="new") == first
    assert len(relay.outbox()) == 1
    assert relay.submit("9999", key=key, password="new") != first
