from datetime import datetime

from pswsoap.model import DeliveryReport, IncomingMms, IncomingSms
from tests.console.rig import PHONE, Rig, event_row, message_row

NOON = datetime.fromisoformat("2026-07-01T12:00+02:00").timestamp()
DAY = 86_400


def found(rig, path, **query):
    return rig.operator.open(path, **query).column(2)


def test_messages_are_found_by_each_filter_and_by_several(each_rig):
    first, *_ = each_rig.store_messages(
        message_row(NOON - DAY, "one", gateway="0E999F21-AB"),
        message_row(NOON, "two", to="4790000002", status="failed"),
        message_row(NOON + 60, "three", partner="bulk", status="no_report"),
    )
    for query, texts in [
        ({}, "three two one"),
        ({"number": "", "status": " "}, "three two one"),
        ({"number": "+47 900 00 001"}, "three one"),
        ({"number": "0047 90000002"}, "two"),
        ({"number": "900 00 002"}, "two"),
        ({"reference": f" {first.upper()} "}, "one"),
        ({"reference": "0e999f21-ab"}, "one"),
        ({"partner": "bulk"}, "three"),
        ({"status": "No report"}, "three"),
        ({"since": "2026-07-01T12:00"}, "three two"),
        ({"since": "2026-07-01T10:01Z"}, "three"),
        ({"until": "2026-07-01 11:59"}, "one"),
        ({"until": "2026-07-01 12:00:00"}, "one"),
        ({"until": "1.7.2026 12:00"}, "two one"),
        ({"since": "2026-07-01", "until": "2026-07-01"}, "three two"),
        ({"number": PHONE, "partner": "erp", "status": "delivered"}, "one"),
        ({"status": "failed", "partner": "bulk"}, ""),
        ({"reference": "%", "partner": "'; DROP TABLE messages; --\0"}, ""),
    ]:
        assert found(each_rig, "messages", **query) == texts.split(), query


def test_incoming_messages_are_found_and_reports_are_left_out(each_rig):
    (asked,) = each_rig.store_messages(message_row(NOON - 60, gateway="G-1"))
    each_rig.store_events(
        event_row(NOON, IncomingSms(sender=PHONE, text="JA"), "erp", message_reference=asked),
        event_row(NOON + 1, DeliveryReport(receiver=PHONE), "erp", message_reference=asked),
        event_row(NOON + 60, IncomingSms(sender="1999", text="Saldo")),
        event_row(NOON + DAY, IncomingMms(sender=PHONE, subject="Bilde"), "shop"),
    )
    for query, texts in [
        ({}, ["MMS Bilde", "Saldo", "JA"]),
        ({"number": "900 00 001"}, ["MMS Bilde", "JA"]),
        ({"number": "1999"}, ["Saldo"]),
        ({"reference": asked}, ["JA"]),
        ({"reference": "g-1"}, ["JA"]),
        ({"partner": "shop"}, ["MMS Bilde"]),
        ({"kind": "SMS", "since": "2026-07-01 12:01"}, ["Saldo"]),
        ({"number": PHONE, "until": "2026-07-01"}, ["JA"]),
    ]:
        assert found(each_rig, "incoming", **query) == texts, query


def test_paging_shows_each_message_once_both_ways_while_more_arrive(each_rig):
    rows = [message_row(NOON + n // 40 / 3, str(n)) for n in range(120)]  # many share a time
    each_rig.store_messages(*rows, message_row(NOON, "other", partner="shop"))
    first = each_rig.operator.open("messages", partner="erp")
    each_rig.store_messages(message_row(NOON + 60, "new"))
    second = first.follow("Older")
    third = second.follow("Older")
    assert first.column(2) + second.column(2) + third.column(2) == [*map(str, range(119, -1, -1))]
    assert ("Newer" in first.text, "Older" in third.text) == (False, False)
    back = third.follow("← Newer")
    assert back.column(2) == second.column(2)
    assert back.follow("← Newer").column(2) == first.column(2)
    assert back.follow("← Newer").follow("← Newer").column(2)[:2] == ["new", "119"]


def test_incoming_messages_are_paged(rig):
    rig.store_events(*(event_row(NOON, IncomingSms(sender=PHONE, text=str(n))) for n in range(51)))
    last = rig.operator.open("incoming", number=PHONE).follow("Older")
    assert last.column(2) == ["0"]
    assert last.follow("← Newer").column(2)[0] == "50"


def test_a_bad_filter_is_named_and_kept_and_nothing_is_listed(rig):
    rig.store_messages(message_row(NOON))
    for path, query, words in [
        ("messages", {"number": "12x"}, "Number: '12x' is not a phone number"),
        ("messages", {"status": "lost"}, "Status: 'lost' is not one of queued, sending"),
        ("messages", {"since": "yesterday"}, "From: 'yesterday' is not a time; write it like"),
        ("messages", {"until": "2026-02-30"}, "Until: '2026-02-30' is not a time"),
        ("messages", {"until": "9999-12-31"}, "Until: '9999-12-31' is not a time"),
        ("incoming", {"kind": "fax"}, "Kind: 'fax' is not sms or mms"),
        ("incoming", {"number": "12x"}, "Number: '12x' is not a phone number"),
    ]:
        page = rig.operator.open(path, expect=400, **query)
        assert words in page.text
        assert [each.value for each in page.html.xpath("//*[@aria-invalid]")] == [*query.values()]
        assert page.column(1) == []
    backwards = rig.operator.open("messages", expect=400, since="2026-07-02", until="2026-07-01")
    assert "Until: must be later than the start" in backwards.text


def test_a_national_number_with_no_region_names_the_setting(sqlite_url):
    with Rig(sqlite_url, gateway={}) as rig:
        assert "set region" in rig.operator.open("messages", expect=400, number="90000001").text


def test_the_form_repeats_the_search_that_was_made(rig):
    rig.store_messages(message_row(NOON, "kept", partner="bulk"), message_row(NOON + DAY))
    page = rig.operator.open("messages", partner="bulk", status="Delivered", until="2026-07-01")
    again = {name: value for name, value in page.form("Search")[1] if value}
    assert again == {"partner": "bulk", "status": "delivered", "until": "2026-07-01"}
    assert found(rig, "messages", **again) == page.column(2) == ["kept"]


def test_a_reference_that_only_a_report_bears_leads_to_the_report(rig):
    rig.push(DeliveryReport(receiver=PHONE, reference="STRAY-1", state="UNDELIV"))
    report = rig.operator.open("messages", reference="stray-1").follow("a delivery report")
    assert "This report matches no message here." in report.text


def test_a_damaged_address_gets_a_page_that_says_so(each_rig):
    huge = "9" * 5000
    bad = ["messages?before=x", "messages?after=7", f"attention/dead?before={huge}"]
    bad += ["?window=x", "resend"]
    missing = ["messages/x", "messages/%00", "events/7", f"events/{huge}", "events/²"]
    missing += ["attention/x", "unreadable/7", "static/x.css"]
    for status, paths in ((400, bad), (404, missing)):
        for path in paths:
            assert "Go to the overview" in each_rig.operator.open(path, expect=status).text


def test_messages_and_their_replies_are_found_by_client_reference(each_rig):
    rows = [message_row(NOON + n, text) for n, text in enumerate(("one", "two", "three"))]
    ids = ("Visit <1>", "Visit <2>", "Visit <1>")
    first, *_ = each_rig.store_messages(
        *(row | {"client_reference": each} for row, each in zip(rows, ids, strict=True))
    )
    each_rig.store_events(
        event_row(NOON, IncomingSms(sender=PHONE, text="JA"), "erp", message_reference=first),
        event_row(NOON, IncomingSms(sender=PHONE, text="Hei"), "erp"),
    )
    assert found(each_rig, "messages", client_reference=" Visit <1>") == ["three", "one"]
    assert found(each_rig, "messages", client_reference="Visit\0") == []
    assert found(each_rig, "incoming", client_reference="Visit <1>") == ["JA"]
    for path in (f"messages/{first}", "events/1"):
        assert "Visit <1>" in each_rig.operator.open(path).text
