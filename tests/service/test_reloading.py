import http.client
import socket
import ssl
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import trustme

from pswsoap.demo import sandbox
from pswsoap.errors import SettingsError
from pswsoap.service.reloading import successor
from pswsoap.settings import Settings, loading
from pswsoap.store.outbox import claims
from pswsoap.testing import Simulator
from tests.support.commands import gateway_section
from tests.support.harness import texts
from tests.support.relay import BO, PASSWORD, Caller, wait_until


def reload(relay, **changes):
    """Keywords add to a section, or to a partner. Return the keys that wait for a restart."""
    sections = {**relay.sections, "partners": dict(relay.sections["partners"])}
    for name, values in changes.items():
        table = sections if name in Settings.model_fields else sections["partners"]
        table[name] = {**table.get(name, {}), **values}
    settings, waiting = successor(relay.service.settings, loading.build(Settings, sections))
    relay.service.apply(settings)
    return waiting


def address(url):
    return urlsplit(url).hostname, urlsplit(url).port


def test_partners_passwords_routes_and_destinations_change(relay, simulator, crm):
    with Simulator("new", "account") as other:
        reload(
            relay,
            gateway=gateway_section(other),
            erp={"password": "changed"},
            shop={"password": PASSWORD, "receives": ["2027"], "deliver": crm.deliver()},
        )
        assert relay.submit("Refused") == []
        relay.reaches(relay.send("New", user="shop"), "accepted")
        assert (texts(simulator), texts(other)) == ([], ["New"])
    assert relay.text("Svar", to="2027") == 200
    assert crm.taken(1)[0]["TXT"] == "Svar"


def test_an_attempt_in_flight_is_finished_and_holds_up_nothing(relay, simulator, mocker):
    client, sent, go_on = (
        relay.service.workers.clients["gateway"],
        threading.Event(),
        threading.Event(),
    )
    send = client.send_many

    def answer_late(*arguments, **options):
        results = send(*arguments, **options)
        sent.set()
        go_on.wait(20)
        return results

    mocker.patch.object(client, "send_many", answer_late)
    first = relay.send("First")
    sent.wait(20)
    reload(relay)
    relay.reaches(relay.send("Second", RCV=BO), "delivered")
    assert relay.message(first).status == "sending"
    go_on.set()
    relay.reaches(first, "delivered")
    assert texts(simulator) == ["First", "Second"]


def test_replaced_workers_renew_the_lease_of_their_attempt_until_it_ends(start, stack, mocker):
    relay = start(dispatch={"lease_seconds": 1})
    sending, go_on = threading.Event(), threading.Event()
    stack.callback(go_on.set)
    client = relay.service.workers.clients["gateway"]
    send = client.send_many

    def send_late(*arguments, **options):
        sending.set()
        go_on.wait(20)
        return send(*arguments, **options)

    mocker.patch.object(client, "send_many", send_late)
    relay.send()
    assert sending.wait(20)
    reload(relay)
    renew = mocker.spy(claims, "renew")
    wait_until(lambda: renew.call_count >= 2)


def test_a_push_that_hangs_holds_up_no_other_partner(start, erp, crm):
    relay = start(erp={"receives": ["26112"]}, crm={"receives": ["2027"]})
    erp.answering.clear()
    relay.text("Slow")
    relay.text("Before", to="2027")
    wait_until(lambda: erp.pushes and crm.pushes)
    reload(relay)
    relay.text("After", to="2027")
    crm.taken(2)
    erp.answering.set()
    relay.forwarded()
    assert (len(erp.pushes), len(crm.pushes)) == (1, 2)


def test_a_request_that_has_begun_is_answered_and_its_connection_kept(relay):
    body = f"USER=erp&PW={PASSWORD}&RCV={BO}&TXT=Hei".encode()
    head = {"Content-Type": "application/x-www-form-urlencoded", "Content-Length": len(body)}
    with closing(http.client.HTTPConnection(*address(relay.url))) as connection:
        connection.request("POST", "/", body[:5], head)
        relay.get("/healthz")
        reload(relay, erp={"password": "changed"})
        connection.send(body[5:])
        connection.getresponse().read()
        kept = connection.sock
        connection.request("POST", "/", body, head)
        connection.getresponse().read()
        assert connection.sock is kept
    assert len(relay.outbox()) == 1


def test_a_renewed_certificate_is_shown_to_new_callers(start):
    def issue():
        authority, context = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("tls.pem")
        authority.configure_trust(context)
        return closing(http.client.HTTPSConnection("127.0.0.1", context=context))

    def answers(connection):
        connection.port = address(relay.url)[1]
        connection.request("GET", "/healthz")
        return connection.getresponse().read().startswith(b"alive")

    with issue() as earlier:
        relay = start(server={"tls_cert": "tls.pem"})
        assert answers(earlier)
        with issue() as later:
            reload(relay)
            assert answers(later)
            assert answers(earlier)
            Path("tls.pem").write_text("half written")
            with pytest.raises(SettingsError, match="tls_cert"):
                reload(relay)
            later.close()
            assert answers(later)


def test_settings_that_cannot_be_applied_change_nothing(relay):
    with pytest.raises(SettingsError, match=r"gateway\.password"):
        reload(relay, gateway={"password": None}, erp={"password": "changed"})
    relay.reaches(relay.send(), "delivered")


def test_keys_that_need_a_restart_are_named_and_the_rest_applied(relay):
    changes = {"store": {"url": "sqlite:///other.db"}, "limits": {"messages": 1}}
    waiting = reload(relay, server={"listen": "127.0.0.1:1"}, erp={"password": "new"}, **changes)
    assert waiting == ["server.listen", "store.url", "limits.messages"]
    assert len(relay.submit("One", "Two", password="new")) == len(relay.outbox()) == 2


def test_guards_are_judged_by_the_address_that_is_still_listened_on():
    wide = Settings(server={"listen": "0.0.0.0:8080"}, callbacks={"allow": ["127.0.0.1"]})
    with pytest.raises(SettingsError, match="unguarded"):
        successor(wide, Settings())


def test_what_hours_held_is_judged_anew(start):
    later = [f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (6, 7)]
    relay = start(erp={"hours": "-".join(later)})
    reference = relay.send()
    wait_until(lambda: relay.message(reference).waits_for)
    reload(relay, erp={"hours": None})
    relay.reaches(reference, "delivered")


def test_a_retry_is_known_after_a_password_was_replaced_outright(start):
    relay = start(erp={"secret_text": True, "repeat_minutes": 5})
    first = relay.submit("4821")
    for _ in range(5):
        reload(relay, erp={"password": "changed"})
    assert relay.submit("4821", password="changed") == first


def test_a_resting_route_goes_on_resting(start):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        routes = [{"transport": "xml", "url": f"http://127.0.0.1:{closed.getsockname()[1]}/"}]
        relay = start(gateway={"routes": routes, "rest_after": 1})
        relay.send()
        wait_until(lambda: relay.service.workers.clients["gateway"].health()[0].resting)
        relay.service.workers.dispatcher.step_back()
        failures = relay.service.workers.clients["gateway"].health()[0].failures
        reload(relay)
        (route,) = relay.service.workers.clients["gateway"].health()
        assert route.resting
        assert route.failures >= failures


def test_a_simulating_service_stays_on_its_simulator(simulator):
    sections, caller = {"server": {"listen": "127.0.0.1:0"}}, Caller()
    with sandbox.running(loading.build(Settings, sections)) as (service, own):
        caller.url, password = service.url, service.settings.console.password
        sections |= {"gateway": gateway_section(simulator), "partners": {"erp": {"password": "x"}}}
        service.apply(loading.build(Settings, sections))
        caller.submit("Hei", password="x")
        wait_until(lambda: own.accepted)
        assert service.settings.console.password == password
    assert not simulator.accepted
