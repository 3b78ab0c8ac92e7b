"""A list, from its upload to its results."""

import csv
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.console.rig import Rig

MEMBERS = (
    "Mobil;Telefon;Navn\n900 00 001;22000001;Bjørn\n900 00 002;22000002;Åse\n"
    "123;22000003;Kari\n900 00 004;22000004;=Per\n"
)


def test_a_list_goes_from_upload_to_results(tmp_path, new_page, screenshot):
    file = tmp_path / "medlemmer.csv"
    file.write_text(MEMBERS, encoding="utf-8")
    with Rig(f"sqlite:///{tmp_path / 'store.db'}") as rig:
        rig.operator.open("opt-outs").press("Add", numbers="90000002")
        page = new_page()
        page.goto(rig.console_url)
        page.get_by_role("link", name="Lists").click()
        page.get_by_role("link", name="Send to a list").click()
        page.get_by_label("File", exact=True).set_input_files(file)
        expect(page.locator("#sample")).to_contain_text("pick one with the field “Phone numbers”")
        screenshot(page, "list-question")
        page.get_by_label("Phone numbers").select_option("Mobil")
        expect(page.locator("#review")).to_contain_text("write one under “Text”")

        page.get_by_role("button", name="Insert Navn").click()
        page.keyboard.type(", vi ses – i morgen!")
        expect(page.locator("#preview")).to_contain_text("Bjørn, vi ses – i morgen!")
        expect(page.locator("#preview")).to_contain_text("1 segment")
        expect(page.locator("#preview")).to_contain_text("because of: –")
        page.get_by_label("Use plain quotes").check()
        expect(page.locator("#preview")).to_contain_text("Bjørn, vi ses - i morgen!")
        page.get_by_label("Your own phone number").fill("900 00 009")
        page.get_by_role("button", name="Send me a test").click()
        expect(page.locator("#test")).to_contain_text("The test is queued")

        page.get_by_role("button", name="Check the list").click()
        expect(page.locator("#review")).to_contain_text("2 messages in 2 segments")
        expect(page.locator("#review")).to_contain_text("1 opted out, and will be left out")
        page.get_by_label("Leave out the 1 bad row").check()
        screenshot(page, "list-review")
        page.get_by_role("button", name="Send now").dblclick()

        expect(page.get_by_role("heading", name="List 1")).to_contain_text("finished")
        expect(page.locator(".tile", has_text="reached the phone")).to_contain_text("2")
        screenshot(page, "list-results")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download the results").click()
        lines = download.value.path().read_text(encoding="utf-8-sig").splitlines()
        assert [
            (r["row"], r["text"], r["status"]) for r in csv.DictReader(lines, delimiter=";")
        ] == [
            ("2", "Bjørn, vi ses - i morgen!", "delivered"),
            ("3", "Åse, vi ses - i morgen!", "suppressed"),
            ("4", "", "invalid"),
            ("5", "'=Per, vi ses - i morgen!", "delivered"),
        ]
        assert [len(rig.simulator.handset(f"479000000{n}")) for n in (1, 2, 4, 9)] == [1, 0, 1, 1]


def test_a_scheduled_list_is_corrected_and_then_one_row_is(tmp_path, new_page, screenshot):
    def check(name, hour):
        lines = ["90000001;Bjørn;10;ja", f"90000002;Åse;{hour};JA", "90000003;Per;9;nei"]
        (file := tmp_path / name).write_text("\n".join(["Mobil;Navn;Kl;Aktiv", *lines]), "utf-8")
        page.get_by_label("Only rows where").fill("Aktiv=ja")
        page.keyboard.press("Tab")
        page.get_by_label("File", exact=True).set_input_files(file)
        expect(page.locator("#review")).to_contain_text("2 messages in 2 segments")

    with Rig(f"sqlite:///{tmp_path / 'store.db'}") as rig:
        page = new_page()
        page.goto(f"{rig.console_url}/lists/new")
        page.get_by_label("Text", exact=True).fill("Hei {Navn}, kl {Kl}")
        page.get_by_label("When").fill(f"{datetime.now(UTC) + timedelta(days=2):%Y-%m-%d}T12:00")
        check("feil.csv", 11)
        page.get_by_role("button", name="Send on").click()

        page.get_by_role("link", name="Use this text again").click()
        expect(page.get_by_label("Text", exact=True)).to_have_value("Hei {Navn}, kl {Kl}")
        check("riktig.csv", 12)
        expect(page.locator("#review")).to_contain_text("1 recipient got another text")
        screenshot(page, "list-overlap")
        page.get_by_label("Replace list 1, feil.csv").check()
        expect(page.locator("#review")).to_contain_text("2 messages in 2 segments")
        expect(page.get_by_label("Text only the others")).to_have_count(0)
        page.get_by_role("button", name="Send now").click()
        expect(page.get_by_role("heading", name="List 2")).to_contain_text("finished")

        page.goto(f"{rig.console_url}/lists/new")
        page.get_by_label("Start from an earlier list").select_option("2")
        check("riktig.csv", 13)
        expect(page.get_by_label("Text only the others: 0 messages")).to_be_visible()
        expect(page.get_by_label("Text everyone, even if they get it twice: 2")).to_be_visible()
        page.get_by_label("new or changed: 1 message").check()
        page.get_by_role("button", name="Send now").click()
        expect(page.get_by_role("heading", name="List 3")).to_contain_text("finished")
        assert [each.text for each in rig.simulator.accepted] == [
            "Hei Bjørn, kl 10",
            "Hei Åse, kl 12",
            "Hei Åse, kl 13",
        ]
