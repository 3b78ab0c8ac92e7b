"""A list, from its upload to its results."""

import csv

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
        expect(page.locator("#preview")).to_contain_text("1 part")
        expect(page.locator("#preview")).to_contain_text("because of: –")
        page.get_by_label("Use plain quotes").check()
        expect(page.locator("#preview")).to_contain_text("Bjørn, vi ses - i morgen!")
        page.get_by_label("Your own phone number").fill("900 00 009")
        page.get_by_role("button", name="Send me a test").click()
        expect(page.locator("#test")).to_contain_text("The test is queued")

        page.get_by_role("button", name="Check the list").click()
        expect(page.locator("#review")).to_contain_text("2 messages in 2 parts")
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
