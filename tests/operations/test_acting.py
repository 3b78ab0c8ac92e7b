"""An action is taken once, on what its actor saw, by someone who may, and is recorded as it was."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import update

from pswsoap.operations import actions, maintenance, opt_outs, partners, pauses
from pswsoap.operations.context import Actor, Context, Forbidden
from pswsoap.settings import Settings, loading
from pswsoap.store import views
from pswsoap.store.database import Database
from pswsoap.store.database.schema import events, messages
from tests.console.rig import PHONE
from tests.operations.conftest import SECTIONS
from tests.support import commands


def audit(rig):
    """The entries since the store was filled, the oldest first."""
    return rig.read(views.find_actions, 99, newest_first=False)[1:]


def set_(rig, table, which, **values):
    rig.write(lambda it: it.execute(update(table).where(which).values(**values)))


def test_a_replay_by_two_operators_reaches_the_partner_once(rig):
    first, second = rig.operator.open("events/1"), rig.log_on("erp-operator").open("events/1")
    first.press("Replay")
    set_(rig, events, events.c.id == 1, forwarding="forwarded", push_at=None)
    assert "1 event had changed in the meantime" in second.press("Replay").text
    assert rig.inbox()[0].forwarding == "forwarded"
    assert [each.changed for each in audit(rig)] == [1, 0]


@pytest.mark.parametrize(
    ("path", "button", "words"),
    [
        ("cancel?message=m1", "Cancel", "1 message cancelled."),
        ("resend?message=m5&message=m6", "Resend", "2 messages queued to be sent again."),
        ("attention", "Replay all", "3 events queued to be forwarded again."),
        ("events/4", "Replay", "1 event queued to be forwarded again."),
        ("many?partner=erp", "Cancel", "2 messages cancelled."),
    ],
)
def test_each_of_several_clicks_says_what_the_first_did(rig, path, button, words):
    page = rig.operator.open(path)
    address, fields = page.form(button)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: rig.operator.post(address, fields), range(2)))
    assert page.press(button).texts("//*[@role='status']") == [words]
    assert [each.changed for each in audit(rig)] == [int(words[0])]


def test_what_has_left_since_the_count_is_recorded_as_not_cancelled(rig):
    counted = rig.operator.open("many", partner="erp")
    set_(rig, messages, messages.c.id <= 2, status="accepted", send_at=None)
    assert (
        "0 messages cancelled. 2 messages had changed"
        in counted.press("Cancel", reason="Feil").text
    )
    (entry,) = audit(rig)
    assert (entry.changed, entry.partner, entry.reason) == (0, "erp", "Feil")
    assert "0 messages: status queued, partner erpFeil" in rig.operator.open("audit").text


def test_a_message_that_has_become_unknown_is_not_cancelled_as_if_it_were_queued(rig):
    question = rig.operator.open("cancel", message="m1")
    set_(rig, messages, messages.c.id == 1, status="unknown", send_at=None, attempts=1)
    question.press("Cancel")
    assert rig.status("m1") == "unknown"


def test_a_queued_message_is_cancelled_though_it_has_been_tried_since(rig):
    question = rig.operator.open("cancel", message="m1")
    set_(rig, messages, messages.c.id == 1, attempts=3)
    question.press("Cancel")
    assert rig.status("m1") == "cancelled"


@pytest.mark.parametrize("options", [[], ["--status", "dead", "--yes"]])
def test_replaying_many_is_one_entry_and_is_in_each_history(rig, options, mocker):
    mocker.patch("pswsoap.operations.actions.CHUNK_SIZE", 2)
    commands.invoke("inbox", "replay", *options, status=0)
    assert [(each.changed, each.partner) for each in audit(rig)] == [(3, None)]
    limited = rig.log_on("erp-operator")
    assert ["replayed by" in limited.open(f"events/{n}").text for n in (1, 2, 4)] == [1, 1, 0]


def test_a_changed_filter_is_counted_before_anything_is_done(rig):
    page = rig.operator.open("many", partner="erp").press("Cancel 2", partner="crm")
    assert ("you had changed the filter" in page.text, audit(rig)) == (True, [])
    page.press("Cancel 1")
    assert [rig.status(each) for each in ("m1", "m3")] == ["queued", "cancelled"]
    assert "Found 2 messages" in page.press("Count", partner="erp").text


def test_the_page_for_many_opens_on_the_paused_partner(rig):
    page = rig.operator.open("pauses").follow("Cancel queued")
    assert page.texts("//option[@selected]") == ["crm", "queued"]


def test_a_second_pause_keeps_both_reasons(rig):
    for _ in range(2):
        assert (
            "reason is added" in commands.invoke("pause", "--partner=crm", "--reason=more").stdout
        )
    (pause,) = commands.look("pause", "--show")
    assert (pause["by"], pause["reason"][:7], pause["reason"].count("more")) == (
        "Kari",
        "first; ",
        1,
    )
    assert [each.reason for each in audit(rig)] == ["more"]


def test_a_stale_page_does_not_lift_a_newer_pause(rig):
    stale = rig.operator.open("pauses")
    commands.invoke("resume", "--partner", "crm", status=0)
    commands.invoke("pause", "--partner", "crm", status=0)
    assert "this is a new one" in stale.press("Resume").text
    assert len(commands.look("pause", "--show")) == 1


def test_removing_an_opt_out_for_all_asks_first(rig):
    page = rig.operator.open("opt-outs").press("Add", numbers=PHONE)
    question = page.follow("Remove for all")
    assert commands.look("optout", "check", PHONE)[0]["opted_out"]
    assert "The opt-out was removed" in question.press("Remove for all").text
    assert not commands.look("optout", "check", PHONE)[0]["opted_out"]


def test_a_mistake_brings_the_form_back_with_the_error_beside_its_field(rig):
    typed = "90000005\r\n9000000x\r\n90000006"
    page = rig.operator.open("opt-outs").press("Add", expect=400, numbers=typed, partner="crm")
    (field,) = page.html.xpath("//*[@aria-invalid]")
    assert (field.name, field.text.split()) == ("numbers", typed.split())
    assert "'9000000x' is not a phone number" in field.getnext().text_content()
    assert (dict(page.form("Add")[1])["partner"], audit(rig)) == ("crm", [])


def cancel_all(context):
    return actions.apply(context, actions.CANCEL, actions.Selection({1: 0, 2: 0, 3: 0}))


@pytest.mark.parametrize(
    "operation",
    [
        lambda it: actions.apply(
            it, actions.CANCEL, actions.select(it, actions.CANCEL, {"m3": 0})[0]
        ),
        lambda it: pauses.pause(it, pauses.Scope()),
        lambda it: pauses.resume(it, pauses.Scope(partner="crm")),
        lambda it: opt_outs.add(it, None, [PHONE]),
        lambda it: opt_outs.remove(it, "crm", [PHONE]),
        lambda it: partners.move(it, "old", "erp"),
        lambda it: partners.close(it, "old"),
        lambda it: maintenance.forget(it, PHONE),
    ],
)
def test_the_operations_check_the_right_themselves(twin_stores, operation):
    settings = loading.build(Settings, SECTIONS)
    with Database(twin_stores[0]) as database:
        for actor in (Actor("viewer", is_operator=False), Actor("limited", partners=("erp",))):
            with pytest.raises(Forbidden):
                operation(Context(settings, database, actor))
        assert len(database.read(views.find_actions, 9)) == 1


def test_ids_from_a_form_do_not_reach_another_partners_messages(rig):
    context = Context(rig.service.settings, rig.database, Actor("limited", partners=("erp",)))
    assert cancel_all(context).ids == [1, 2]
    assert rig.status("m3") == "queued"


def test_closing_a_partner_twice_is_recorded_once(rig):
    question = rig.operator.open("partners").follow("Close")
    for _ in range(2):
        question.press("Close for good")
    assert [(each.action, each.changed) for each in audit(rig)] == [("close", 1)]


def test_a_resend_that_does_not_say_what_it_saw_sends_nothing(rig):
    question = rig.operator.open("resend", message="m5")
    assert "0 messages queued" in question.press("Resend", **{"attempts-m5": ""}).text
    assert rig.status("m5") == "unknown"
