"""Opt-outs in the console."""

from pswsoap import IncomingSms
from pswsoap.console.formats import phone
from tests.bulk.lists import people, workbook
from tests.console.rig import PASSWORD, PHONE, Page, Rig

ANNA, BO = phone("4790000001"), phone("4790000002")  # the grouping varies with phonenumbers


def upload(page, data, expect=200, **typed):
    address, fields = page.form("Import")
    posted = page.operator.post(address, data=dict(fields) | typed, files={"file": ("a", data)})
    return Page(page.operator, posted, expect)


def test_adding_checking_and_removing(each_rig):
    each_rig.push(IncomingSms(sender=PHONE, receiver="26112", text="STOPP"))
    page = each_rig.operator.open("opt-outs")
    page = page.press("Add", numbers="900 00 002\r\n+4790000002\r\n")
    assert "1 opt-out added" in page.text
    assert list(zip(*map(page.column, (1, 2, 4)), strict=True)) == [
        (BO, "All partners", "added"),
        (ANNA, "erp", "STOP"),
    ]
    assert page.column(5) == ["admin (console, 127.0.0.1)", "the person"]
    assert "not a phone number" in page.press("Add", expect=400, numbers="<b>").text
    assert "no partner" in page.press("Add", expect=400, numbers=PHONE, partner="typo").text
    after = each_rig.operator.open("opt-outs", number="90000001").press("Remove")
    assert (after.column(4), after.column(6)) == (["removed"], ["not opted out"])
    assert each_rig.operator.open("opt-outs").column(1) == [BO]
    assert "Opt-outs removed 1 for erp" in each_rig.operator.open("attention/actions").text


def test_importing_paging_and_exporting(rig):
    page = rig.operator.open("opt-outs")
    sheet = workbook(("Mobil",), ("<i>",), *((int(number),) for number in people(60)))
    page = upload(page, sheet, partner="shop")
    assert "60 opt-outs added" in page.text
    assert "Row 2: '<i>' is not a phone number" in page.text
    assert (len(page.column(1)), len(page.follow("Older").column(1))) == (50, 10)
    lines = rig.operator.get(page.link("Export")).content.decode("utf-8-sig").splitlines()
    assert (len(lines), lines[1][:19]) == (61, f'"{PHONE}";"shop"')
    assert "Nothing was imported" in upload(page, b"", expect=400).text
    foreign = "\n".join(lines).replace("shop", "gone").encode()
    assert "no partner 'gone'" in upload(page, foreign, expect=400, partner="").text
    assert "the form has expired" in upload(page, sheet, expect=403, token="0").text


def test_a_viewer_is_offered_no_action(sqlite_url):
    console = {"password": PASSWORD, "users": {"kari": {"password": "k", "role": "viewer"}}}
    with Rig(sqlite_url, console=console) as rig:
        rig.operator.open("opt-outs").press("Add", numbers=PHONE)
        rig.operator.auth = ("kari", "k")
        page = rig.operator.open("opt-outs")
        assert (page.column(1), page.texts("//main//button")) == ([ANNA], ["Check"])


def test_a_file_that_says_who_has_opted_out_is_not_imported_whole(rig):
    data = "Mobil;Reservert mot SMS\n90000001;Ja\n90000002;Nei\n"
    asked = upload(rig.operator.open("opt-outs"), data, expect=400)
    assert ("may say who has opted out" in asked.text, asked.column(1)) == (True, [])
    done = upload(asked, data, where="reservert mot sms=ja")
    assert (done.column(1), "--where" in asked.text + done.text) == ([ANNA], False)
