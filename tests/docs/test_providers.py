"""The tables of the providers are those of the code, and the move to MyLINK works as written."""

import re
import tomllib
from pathlib import Path

import pytest

from pswsoap import InvalidMessage, SettingsError, Sms
from pswsoap.model.messages import OPTION_DEFAULTS
from pswsoap.model.records import MESSAGE_TYPES, message_from_record
from pswsoap.providers import PROVIDERS
from pswsoap.providers.mylink.events import STATES
from pswsoap.testing import Simulator
from tests.docs.generate import DOCS
from tests.docs.pages import blocks
from tests.docs.test_reference import rows, spans
from tests.service.test_reloading import reload
from tests.support.commands import look, write_config
from tests.support.relay import ANNA

PAGE = (DOCS / "reference/providers.md").read_text("utf-8")
TABLE = {name.strip("`"): cells for name, *cells in rows(PAGE, "`provider`")}


def carries(account, kind="sms", **fields):
    message = message_from_record({"kind": kind, "to": ANNA, "text": "a", "sender": "A", **fields})
    try:
        account.require_route(message)
    except InvalidMessage:
        return False
    return True


def listed(found, every):
    return "All" if found == every else " ".join(f"`{each}`" for each in found)


def has_balance(client):
    try:
        return bool(client.balance())
    except SettingsError:
        return False


@pytest.mark.parametrize("provider", sorted(PROVIDERS | TABLE))
def test_a_providers_row_is_what_its_accounts_do(provider, simulator):
    kinds, options = [each.kind for each in MESSAGE_TYPES], list(OPTION_DEFAULTS)
    values = dict.fromkeys(options, 1) | {"deliver_at": "2030-01-01T00:00Z"}
    with simulator.client(*[provider] * (provider != "pswincom")) as client:
        account = client.settings
        client.send_many([Sms(ANNA, "a", sender="A")], references=["ours"])
        minutes = [each for each in (2880, 2881, 2**31 - 1) if carries(account, ttl=each)]
        facts = [
            not carries(account, sender=None),
            simulator.accepted[0].own_reference == "ours",
            "poll" in type(account).model_fields,
            has_balance(client),
        ]
    assert account.provider == provider
    assert TABLE[provider] == [
        listed([each for each in kinds if carries(account, each)], kinds),
        listed([each for each in options if carries(account, **{each: values[each]})], options),
        "Any" if minutes[-1] == 2**31 - 1 else str(minutes[-1]),
        *("Yes" if each else "No" for each in facts),
    ]


def test_the_report_codes_are_those_of_the_code():
    documented = {
        str(code): spans(state)[0]
        for codes, state in rows(PAGE, "Codes")
        for first, last in re.findall(r"(\d+)(?:–(\d+))?", codes)
        for code in range(int(first), int(last or first) + 1)
    }
    assert documented == STATES


def test_the_move_to_mylink_works_step_by_step(start, stack, simulator):
    page = DOCS / "how-to/move-to-mylink.md"  # its "ini" blocks are not whole settings files
    account, one, rest = map(tomllib.loads, blocks(page, "toml") + blocks(page, "ini"))
    link, secret = stack.enter_context(Simulator("acme", "from-the-portal")), "a" * 48
    Path("link-secret").write_text(link.password)
    Path("link-callback-secret").write_text(f"{secret}\n")
    here = {key: link.mylink_account()[key] for key in ("url", "token_url")}
    relay = start(gateway={"senders": ["Acme", "26112"]}, crm={"max_tariff": 100})

    def delivered_by(user, **fields):
        return relay.reaches(relay.send(user=user, SND="Acme", **fields), "delivered").account

    account["accounts"]["link"] |= here
    relay.sections |= account
    link.call_back(f"{relay.url}/accounts/link/events/{secret}", "mylink")
    write_config(**relay.sections)
    assert {each["transport"]: each["logon"] for each in look("check")}["mylink"] == "ok"
    reload(relay, erp=one)
    assert (delivered_by("erp"), delivered_by("crm")) == ("link", "gateway")
    reload(relay, **rest)
    assert (delivered_by("crm"), delivered_by("crm", TARIFF=100)) == ("link", "gateway")
    reload(relay, rules={"accounts": ["link"]})
    assert "MyLINK cannot carry tariff" in relay.send(user="crm", TARIFF=100)
    assert (len(link.accepted), len(simulator.accepted)) == (2, 2)
