"""The texts here are what pswsoap 0.1.0 made of these cells."""

from datetime import date, datetime, time, timedelta

import pytest

from pswsoap.bulk.reading.first_release import FirstReleaseFormatter
from pswsoap.bulk.reading.table import Formatted, Shown
from tests.bulk.lists import check, people, workbook

IN_XLSX = [
    ((-250, "0;(0)"), "-250"),
    ((12345678, '00" "00" "00" "00'), "12345678"),
    ((date(2027, 5, 17), "d. mmmm"), "17.05.2027"),
    ((datetime.fromisoformat("2027-05-17 12:30"), "d. mmmm"), "17.05.2027 12:30"),
    ((time(9, 5, 7), "h:mm"), "09:05:07"),
    ((timedelta(hours=30), "[h]:mm"), "30:00"),
    ((1.25, "h:mm"), "01.01.1900 06:00"),
    ((1234.5, '#,##0.00 "kr"'), "1 234,50 kr"),
    ((0.25, "0%"), "25%"),
    (True, "TRUE"),
    (("Ola", '"Hr. "@'), "Ola"),
]


def test_a_row_has_the_text_that_was_once_sent_for_it():
    rows = list(zip(people(len(IN_XLSX)), IN_XLSX, strict=True))
    data = workbook(["Mobil", "Verdi"], *([to, cell] for to, (cell, _) in rows))
    texts = [(row.text, *row.former_texts)[-1] for row in check(data, "{verdi}", region="NO").rows]
    assert texts == [text for _, text in IN_XLSX]


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (Formatted(1234.5, "#,##0.00"), "1234,5"),
        (Shown("25 %", 0.25), "0,25"),
        (Shown("17. mai", "2027-05-17"), "17.05.2027"),
        (Shown("9:05", "P 09H05M00S"), "09:05"),
        (Shown("30:00", "P 30H00M00S"), "PT30H00M00S"),
        (Shown("-12:00", "-P 12H00M00S"), "-PT12H00M00S"),
        (Shown("Hr. Ola", "Ola", is_text=True), "Ola"),
        (Shown("Fra 2027-05-17", "2027-05-17", is_text=True), "2027-05-17"),
    ],
)
def test_the_formats_of_xls_and_ods_were_not_read(cell, text):
    assert FirstReleaseFormatter.of("NO", is_xls=True).show(cell) == text
