import codecs
import encodings

import pytest

from pswsoap.adapters.reader import read_document
from pswsoap.errors import UnreadableInput


def document(text, declared=None):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    return f"{declaration}<MSG><TEXT>{text}</TEXT></MSG>"


def read(body, content_type=""):
    parsed = read_document(body, content_type)
    return parsed.fields(parsed.root)["TEXT"], parsed.repairs


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("declared", [None, "utf-16", "utf-8", "iso-8859-1"])
@pytest.mark.parametrize("tail", [b"", b"\0"])
def test_every_unicode_form_is_read_whatever_it_declares(codec, mark, declared, tail):
    body = (mark + document("blåbær 😀", declared)).encode(codec) + tail
    assert read(body)[0] == "blåbær 😀"


@pytest.mark.parametrize(
    ("codec", "declared", "content_type", "repaired"),
    [
        ("utf-8", "iso-8859-1", "text/xml; charset=utf-8", False),
        ("utf-8", None, "", False),
        ("utf-8", None, "text/xml; charset=ISO-8859-1", True),
        ("utf-8", "utf-16", "text/xml", True),
        ("utf-8", None, "text/xml; charset=utf8mb4", False),
        ("latin-1", "utf-8", "text/xml", True),
        ("latin-1", None, "text/xml; charset=utf-8", True),
        ("latin-1", None, "application/xml", False),
        ("latin-1", None, 'text/xml; charset="latin1"', False),
        ("latin-1", "utf-8", "text/xml charset=ISO-8859-1", False),
    ],
)
def test_the_bytes_outrank_their_labels(codec, declared, content_type, repaired):
    text, repairs = read(document("blåbær", declared).encode(codec), content_type)
    assert (text, bool(repairs)) == ("blåbær", repaired)


@pytest.mark.parametrize(
    ("label", "codec", "text"),
    [
        ("ISO-8859-15", "iso8859-15", "5 €"),
        ("windows-1252", "cp1252", "5 € “hei”"),
        ("ISO-8859-1", "cp1252", "5 € “hei”"),
        ("windows-1251", "cp1251", "Привет"),
        ("KOI8-R", "koi8-r", "Привет"),
        ("x-mac-roman", "mac-roman", "blåbær"),
        ("macintosh", "mac-roman", "blåbær"),
        ("IBM865", "cp865", "blåbær"),
        ("IBM037", "cp037", "blåbær"),
        ("Shift_JIS", "shift_jis", "こんにちは"),
        ("ISO-2022-JP", "iso2022_jp", "こんにちは"),
        ("UTF-7", "utf-7", "blåbær"),
    ],
)
def test_a_declared_code_page_is_believed(label, codec, text):
    assert read(document(text, label).encode(codec)) == (text, [])


def test_latin1_that_happens_to_be_valid_utf8_follows_its_label():
    body = document("Å£").encode("latin-1")
    assert read(body, "text/xml; charset=iso-8859-1")[0] == "Å£"
    assert read(body, "text/xml; charset=utf-8")[0] == "ţ"


def test_an_emoji_that_java_wrote_as_two_halves_is_joined():
    assert read(b"<MSG><TEXT>\xed\xa0\xbd\xed\xb8\x80</TEXT></MSG>")[0] == "😀"


def test_a_cut_utf8_letter_does_not_garble_the_others():
    text, repairs = read(b"<MSG><TEXT>bl\xc3\xa5b\xc3</TEXT></MSG>")
    assert text == "blåb\udcc3"
    assert "some bytes are not UTF-8, though others are" in repairs


def test_latin1_after_a_utf8_mark_is_read():
    assert read(codecs.BOM_UTF8 + document("blåbær").encode("latin-1"))[0] == "blåbær"


def test_an_unknown_charset_is_named_and_not_guessed():
    with pytest.raises(UnreadableInput, match="the charset 'klingon' is unknown"):
        read(document("blåbær", "klingon").encode("latin-1"))


def test_a_byte_that_its_code_page_lacks_is_refused_with_its_position():
    with pytest.raises(UnreadableInput, match="byte 12 is not valid cp1253"):
        read(b"<MSG><TEXT>\xd2</TEXT></MSG>", "text/xml; charset=windows-1253")


def test_made_up_labels_do_not_pile_up_in_pythons_codec_cache():
    read(document("å", "made-up-1").encode())
    assert "made_up_1" not in encodings._cache
