"""The same text gives the same result, however it is written."""

from urllib.parse import urlencode

from hypothesis import given
from hypothesis import strategies as st

from pswsoap.adapters.reader import read_document, read_form


def _spellings(letter):
    units = letter.encode("utf-16-be").hex(" ", 2).split()
    ways = [f"&#{ord(letter)};", f"&#x{ord(letter):08X};", "".join(f"&#x{u};" for u in units)]
    if letter != "\r":
        ways += [f"<![CDATA[{letter}]]>", f"<!--&<--><![CDATA[{letter}]]><?note &?>"]
    if letter not in "\r<&>":
        ways.append(letter)
    return st.tuples(st.just(letter), st.sampled_from(ways))


_LETTERS = st.characters(codec="utf-8") | st.sampled_from("<&>]\r\n\0\x1b\ufdd0;å😀")


@given(st.lists(_LETTERS.flatmap(_spellings)), st.sampled_from(["utf-8", "utf-16", "utf-32-be"]))
def test_any_xml_spelling_of_any_text_reads_back(letters, codec):
    written = "".join(spelling for _, spelling in letters)
    document = read_document(f"<m><Text>{written}</Text></m>".encode(codec))
    assert document.fields(document.root)["TEXT"] == "".join(letter for letter, _ in letters)


@given(st.text(_LETTERS))
def test_any_text_in_a_form_reads_back(text):
    assert read_form(urlencode({"TXT": text, "enc": "utf-8"}).encode()).fields["TXT"] == text
