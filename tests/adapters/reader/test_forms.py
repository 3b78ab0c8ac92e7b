import pytest

from pswsoap.adapters.reader import read_form
from pswsoap.errors import UnreadableInput

URLENCODED = "application/x-www-form-urlencoded"


@pytest.mark.parametrize(
    ("body", "content_type"),
    [
        (b"TXT=bl%e5b%E6r+1%2B1", ""),
        (b"txt=bl%C3%A5b%C3%A6r%201%2b1", ""),
        (b"TXT=bl\xe5b\xe6r 1%2B1\r\n\0", URLENCODED),
        (b"\xef\xbb\xbfTXT=bl\xc3\xa5b\xc3\xa6r+1%2B1", URLENCODED),
        (b"TXT=bl%C3%A5b%C3%A6r+1%2B1&enc=utf-8", f"{URLENCODED}; charset=ISO-8859-1"),
        (b"TXT=bl\xe5b%E6r+1%2B1", ""),
        (b"TXT=bl\xc3%A5b%C3\xa6r+1%2B1", ""),
        (b"TXT=bl%u00e5b%u00E6r+1%2B1", ""),
        (b"debug&&ID=1&amp;TXT=bl%e5b%e6r+1%2B1&other=&", ""),
        ("TXT=blåbær+1%2B1".encode("utf-16"), ""),
        (b"TXT=bl%8Cb%BEr+1%2B1", f"{URLENCODED}; charset=macintosh"),
        (
            b'--b\r\nContent-Disposition: form-data; name="txt"\r\n'
            b"Content-Type: text/plain; charset=macintosh\r\n\r\nbl\x8cb\xber 1+1\r\n--b--\r\n",
            "multipart/form-data; boundary=b",
        ),
    ],
)
def test_every_spelling_of_a_form_gives_the_same_text(body, content_type):
    form = read_form(body, content_type)
    assert (form.fields.word("TXT"), form.repairs) == ("blåbær 1+1", [])


@pytest.mark.parametrize(
    ("written", "text"),
    [(b"100%+og+5%z", "100% og 5%z"), (b"%uD83D%uDE00", "😀"), (b"%25u0041=%0D%0A", "%u0041=\r\n")],
)
def test_odd_escapes_lose_nothing(written, text):
    assert read_form(b"TXT=" + written).fields["TXT"] == text


def test_the_query_and_the_body_are_one_form():
    assert read_form(b"TXT=hei&ID=1", query=b"RCV=26112&ID=1").fields == {
        "RCV": "26112",
        "ID": "1",
        "TXT": "hei",
    }


def test_names_are_in_the_forms_charset_too():
    assert read_form(b"F%C3%98DT=1&enc=utf-8").fields["FØDT"] == "1"


@pytest.mark.parametrize("content_type", ["", f"{URLENCODED}; charset=ISO-8859-1"])
@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("blå".encode() + b"b%E6r", "blåbær"),
        ("😀".encode() + b"%E6" + "ж€".encode(), "😀æж€"),
        (b"bl\xe5b%C3%A6r", "blåbær"),
        ("blå".encode() + b"&SND=S%F8r", "blå"),
    ],
)
def test_bare_and_escaped_letters_may_be_in_different_charsets(written, text, content_type):
    form = read_form(b"", content_type, query=b"TXT=" + written)
    assert form.fields["TXT"] == text
    assert "a mix of UTF-8 and Latin-1" in form.repairs[0]


def test_a_wrong_label_is_noted():
    form = read_form(b"TXT=bl%e5&enc=utf-8")
    assert form.fields["TXT"] == "blå"
    assert form.repairs == ["read as Latin-1, though labelled 'utf-8'"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"TXT=ja&txt=nei", "TXT is given twice"),
        (b"TXT=Tom&Kari&RCV=1", "TXT seems to be cut at a bare &"),
        (b"TXT=Tom+&+Kari+=+sant", "TXT seems to be cut at a bare &"),
        (b"TXT=%e5&enc=%00", "the charset .* is unknown"),
    ],
)
def test_an_ambiguous_form_is_refused_with_the_cause(body, cause):
    with pytest.raises(UnreadableInput, match=cause):
        read_form(body).fields.word("TXT")
