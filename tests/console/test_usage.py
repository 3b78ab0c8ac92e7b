import csv
from datetime import datetime

import pytest

from pswsoap import Sms
from pswsoap.model.times import OSLO
from pswsoap.store.maintenance import counting
from pswsoap.store.views.metering import Meter
from tests.console.rig import PHONE, USERS, Rig, message_row


def noon(day):
    return datetime.fromisoformat(f"{day} 12:00").replace(tzinfo=OSLO).timestamp()


def test_it_opens_on_this_month_with_a_chart_and_a_total(rig):
    assert "Nothing was sent in this period" in rig.operator.open("usage").text
    rig.deliver(Sms(PHONE, "x" * 161, sender="2027", tariff=1500))
    page = rig.operator.open("usage")
    assert page.texts("//tbody/tr[1]/td") == ["erp", "1", "2", *["NOK 15.00"] * 2, "100%", "0"]
    assert page.html.xpath("//svg//rect/@class") == ["good"]
    assert "Nothing was sent" in page.follow("Last month").text


def test_a_long_period_has_a_bar_for_each_month_and_a_download_of_the_same_rows(rig):
    rig.store_messages(
        message_row(noon("2026-01-05"), partner="=<b>"),
        message_row(noon("2026-01-20"), status="failed"),
        message_row(noon("2026-06-01")),
    )
    page = rig.operator.open("usage", since="", until="")
    assert page.column(1) == ["=<b>", "erp", "Total"]
    assert page.texts("//svg//g/title") == [
        "Jan 2026: 2 messages, 2 segments",
        "Jun 2026: 1 message, 1 segment",
    ]
    text = rig.operator.get(page.link("Download")).content.decode("utf-8-sig")
    rows = csv.DictReader(text.splitlines(), delimiter=";")  # as Excel reads it in Norway
    rates = [(row["partner"], row["delivery_rate"]) for row in rows]
    assert rates == [("'=<b>", "1,0"), ("erp", "0,5")]
    theirs = rig.operator.open("usage", by="day", partner="erp", until="2026-01-31")
    assert theirs.column(1) == ["2026-01-20", "Total"]


@pytest.mark.parametrize("path", ["usage", "usage.csv"])
def test_a_bad_choice_is_explained(rig, path):
    assert "is not a time" in rig.operator.open(path, expect=400, since="soon").text
    assert "one of partner, day" in rig.operator.open(path, expect=400, by="colour").text


def test_a_limited_user_sees_only_their_own_partners_usage_wherever_it_is_kept(store_url):
    def store_some():
        rig.store_messages(
            *(
                message_row(noon("2026-01-05"), partner=partner, status=status)
                for partner in ("erp", "shop")
                for status in ("delivered", "no_report")
            )
        )

    with Rig(store_url, console=USERS) as rig:
        store_some()
        list(counting.steps(rig.service.database, Meter()))
        store_some()
        limited = rig.log_on("erp-operator")
        page = limited.open("usage", since="")
        assert (page.column(1), page.column(2)) == (["erp", "Total"], ["4", "4"])
        assert "Nothing was sent" in limited.open("usage", since="", partner="shop").text
