import csv
import io
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from pswsoap.bulk.reading.cells import CellFormatter
from pswsoap.bulk.reading.formats.codes import GAP
from pswsoap.bulk.reading.table import Formatted, Unshowable
from pswsoap.bulk.sending import report
from pswsoap.errors import UnreadableInput
from pswsoap.settings import Settings
from tests.bulk.lists import SAMPLES, check, messages, people

NORWAY = Settings(gateway={"region": "NO"})
PIECES = [
    *(b"mobil", b"tekst", b"sep=", b"4790000001", b"4,79E+09", b"17.05.2027", b"'", b"=", b" "),
    *(b";", b",", b"\t", b'"', b"\r", b"\n", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"\xf8"),
]
LIST_LIKE = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=30).map(b"".join)


@settings(max_examples=300)
@given(LIST_LIKE | st.binary(), st.sampled_from([None, "Hei", "{B}", "{tekst}"]))
def test_any_bytes_give_a_list_or_our_own_error(data, template):
    with suppress(UnreadableInput):
        mailing = check(data, template, settings=NORWAY)
        assert all(bool(row.message) != bool(row.error) for row in mailing.rows)
        assert list(report.overview(mailing))


@settings(max_examples=8)
@given(st.sampled_from(["xls", "ods"]), st.integers(4, 10_000), st.binary(min_size=1, max_size=9))
def test_a_corrupt_workbook_gives_a_list_or_our_own_error(kind, at, noise):
    data = (SAMPLES / f"members.{kind}").read_bytes()
    at = 4 + at % (len(data) - 4)
    with suppress(UnreadableInput):
        assert check(data[:at] + noise + data[at + len(noise) :], "Hei", settings=NORWAY).rows


@given(
    st.lists(st.text("abæ😀;,\t|\"' \n=", min_size=1).map("x{}x".format), min_size=1, max_size=5),
    st.sampled_from(";,\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_whatever_csv_writes_is_read_back(texts, separator, encoding, quoting, has_header):
    rows = list(zip(people(len(texts)), texts, strict=True))
    writer = csv.writer(file := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows([("Mobil", "Tekst")] * has_header + rows)
    data, wording = file.getvalue().encode(encoding), {"as_written": ["quotes", "invisibles"]}
    assert messages(data, settings=NORWAY, wording=wording) == rows


@given(
    st.floats(allow_nan=False, allow_infinity=False) | st.floats(0, 50_000),
    st.lists(st.sampled_from([*'#0.,%;"\\[]$_*?/@ dmyhs', "E+", "[h]", "[>1]", "General"])).map(
        "".join
    ),
)
def test_any_number_in_any_format_is_shown_or_refused(value, code):
    with suppress(Unshowable):
        assert GAP not in CellFormatter.of("NO").show(Formatted(value, code))
