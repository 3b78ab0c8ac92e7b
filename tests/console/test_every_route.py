"""Every route of the console, as a viewer and as a user who is limited to one partner.

A limited user's pages must not change by a byte when another partner's work is added to the store.
That catches counts and charts as well as names, on pages that are yet to be written.
"""

import itertools
import re
import time

import lxml.html
import pytest
from sqlalchemy import select

from pswsoap.console import packing
from pswsoap.console.routes import ROUTES
from pswsoap.model import DeliveryReport, IncomingSms
from pswsoap.store import audit, pauses, refusals, views
from pswsoap.store.database.schema import history, messages, metadata, replays, unreadable
from pswsoap.store.outbox import opt_outs
from pswsoap.store.views.scope import ScopedDatabase
from tests.console.rig import PHONE, USERS, Rig, event_row, message_row

SECTIONS = ["unknown", "dead", "unreadable", "unmatched", "actions"]
NOW = time.time()
OURS, THEIRS = (
    [message_row(NOW - 600, name, partner=name, status=each) for each in ("unknown", "queued")]
    for name in ("erp", "shop")
)
SEARCHES = [
    "?partner=shop",
    f"?number=%2B{PHONE}",
    f"?reference=stray&message={THEIRS[0]['reference']}",
]
# Tables that the service moves on by itself.
RESTLESS = {
    "pulses",
    "outlets",
    "paces",
    "marks",
    "reservations",
    "usage",
    "usage_open",
    "usage_mark",
}


def give_work(rig, partner, rows, first_id):
    rig.store_messages(*({**row, "doubts": 1} for row in rows))
    reply = IncomingSms(sender=PHONE, receiver="26112", text=f"for {partner}")
    dead = {"forwarding": "dead", "dead_at": NOW, "push_error": f"{partner} is down"}
    rig.store_events(event_row(NOW - 60, reply, partner, id=first_id, **dead))
    origin = opt_outs.Origin("STOP", NOW)
    rig.write(
        opt_outs.opt_out,
        partner,
        [f"479000010{first_id}"],
        origin,
        NOW,
        rig.service.settings.policy,
    )
    done = [("cancel", rows[0]["reference"]), ("replay", first_id), ("close", f"partner {partner}")]
    rig.write(pauses.pause, pauses.Scope(partner=partner), partner, NOW, f"{partner} asked")
    refused = (NOW, partner, refusals.Kind.MESSAGE, "soap", None, PHONE, f"{partner} erred", 1)
    rig.write(refusals.keep, [refusals.Entry(*refused)])
    for action, target in done:
        rig.write(audit.record, partner, audit.AuditEntry(action, str(target), partner), NOW)
    rig.insert(replays, [{"event_id": first_id, "ordinal": 1, "at": NOW, "actor": partner}])


def give_others_work(rig):
    give_work(rig, "shop", THEIRS, 2)
    rig.store_messages(message_row(NOW - 300, partner="gone", status="unknown"))
    report = DeliveryReport(reference="stray", receiver=PHONE, state="DELIVRD")
    rig.store_events(
        event_row(NOW - 30, IncomingSms(sender=PHONE, receiver="999", text="unrouted"), id=3),
        event_row(NOW - 30, report, id=4, unmatched_key="stray"),
    )
    rig.write(audit.record, "x", audit.AuditEntry("cancel list", "Offer for erp", "shop"), NOW)
    junk = {"digest": "d", "content_type": "", "reason": "junk", "size": 1, "body": b"x"}
    rig.insert(unreadable, [{"received_at": NOW, **junk}])
    last = rig.read(lambda c: c.scalar(select(messages.c.id).filter_by(partner="gone")))
    step = {"at": NOW, "what": "not_sent", "detail": "their trouble", "routes": "[]"}
    rig.insert(history, [{"message_id": last, **step}])


def start(store_url):
    partners = {"erp": {"password": "erp"}, "shop": {"password": "shop"}}
    with Rig(store_url, handsets=True, console=USERS, partners=partners) as running:
        give_work(running, "erp", OURS, 1)
        yield running


@pytest.fixture
def rig(sqlite_url):
    yield from start(sqlite_url)


@pytest.fixture
def each_rig(store_url):
    yield from start(store_url)


def addresses(page, searches=()):
    references = [row["reference"] for row in (OURS[0], THEIRS[0])]
    values = {"reference": references, "id": "1234", "section": SECTIONS, "number": [PHONE]}
    names = re.findall(r"{(\w+)}", page.path)
    queries = ["", *(() if names else searches)]
    for chosen in itertools.product(*(values.get(name, "0") for name in names)):
        path = page.path.format(**dict(zip(names, chosen, strict=True))).lstrip("/")
        yield from (path + query for query in queries)


def walk(person, searches=()):
    pages = [page for page in ROUTES if page.method == "GET"]
    asked = [each for page in pages for each in addresses(page, searches)]
    return {address: person.get(address) for address in [*asked, "nothing"]}


def contents(rig):
    tables = [table for name, table in metadata.tables.items() if name not in RESTLESS]
    return {t.name: rig.read(lambda c, t=t: set(c.execute(select(t)))) for t in tables}


def post_everywhere(person, **fields):
    person.open()
    data = {"token": person.cookies["pswsoap_token"], **fields}
    posts = [page.path for page in ROUTES if page.method == "POST"]
    return {path: person.post(path.lstrip("/"), data=data).status_code for path in posts}


def aimed_at_shop():
    reference = THEIRS[0]["reference"]
    names = {"partner": "shop", "old": "gone", "new": "erp", "event": "2", "message": reference}
    names |= {
        "flow": "sending",
        "ids": packing.pack(dict.fromkeys(range(1, 9), 0))[0],
        "counted_at": NOW,
    }
    return {**names, f"attempts-{reference}": "0", "number": f"+{PHONE}", "numbers": f"+{PHONE}"}


def test_other_partners_work_changes_nothing_that_a_limited_user_sees(each_rig, mocker):
    rig = each_rig
    mocker.patch.object(type(rig.service.database), "now", return_value=time.time())
    limited = rig.log_on("erp-operator")
    before = walk(limited, SEARCHES)
    give_others_work(rig)
    after = walk(limited, SEARCHES)
    for address, response in after.items():
        assert response.status_code in (200, 400, 403, 404), address
        assert response.text == before[address].text, address
        assert "shop" in address or "shop" not in response.text, address
    assert "for erp" in after["incoming"].text
    assert "for shop" in rig.operator.get("incoming").text


def test_a_table_with_no_rule_reads_as_empty_for_a_limited_user(rig):
    give_others_work(rig)
    assert rig.read(views.unreadable_callbacks)
    assert not ScopedDatabase(rig.service.database, ["erp"]).read(views.unreadable_callbacks)


def test_a_page_about_all_partners_is_closed_to_a_limited_user(rig):
    limited = rig.log_on("erp-operator")
    closed = [page for page in ROUTES if page.all_partners]
    answers = {limited.request(page.method, next(addresses(page))).status_code for page in closed}
    assert answers == {403}


def test_a_limited_operator_can_change_nothing_of_the_others(rig):
    give_others_work(rig)
    limited, before = rig.log_on("erp-operator"), contents(rig)
    assert set(post_everywhere(limited, **aimed_at_shop()).values()) <= {403, 404}
    assert set(post_everywhere(limited, flow="sending").values()) <= {400, 403, 404}
    assert contents(rig) == before


@pytest.mark.parametrize("name", ["viewer", "erp-operator"])
def test_no_page_offers_what_its_user_may_not_do(rig, name):
    give_others_work(rig)
    person, links, forms = rig.log_on(name), set(), set()
    for response in walk(person).values():
        if "html" in response.headers["content-type"]:
            html = lxml.html.fromstring(response.text)
            links.update(each.partition("?")[0] for each in html.xpath("//a/@href"))
            forms.update(html.xpath("//form[@method='post'][.//button]/@action"))
    assert [link for link in links if person.get(link).status_code == 403] == []
    scoped = {f"/console{page.path}" for page in ROUTES if not page.all_partners}
    assert forms <= (set() if name == "viewer" else scoped)


def test_a_viewer_changes_nothing(rig):
    give_others_work(rig)
    viewer, before = rig.log_on("viewer"), contents(rig)
    assert set(post_everywhere(viewer, all="yes", **aimed_at_shop()).values()) == {403}
    assert "for shop" in viewer.get("incoming").text
    assert contents(rig) == before
