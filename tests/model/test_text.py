import pytest

from pswsoap import Sms, measure, plain_punctuation
from tests.model import TO, refused

# The default alphabet of 3GPP TS 23.038, in the order of its codes, without the escape.
GSM_7 = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)


def test_text_goes_as_gsm_only_if_latin_1_holds_it_too():
    assert len(set(GSM_7)) == 127
    as_gsm = {chr(code) for code in range(0x2100) if measure(chr(code)).encoding == "gsm"}
    assert as_gsm == {letter for letter in GSM_7 if ord(letter) < 256}


@pytest.mark.parametrize(
    ("text", "encoding", "parts"),
    [
        ("ø" * 160, "gsm", 1),
        ("ø" * 161, "gsm", 2),
        ("ø" * 268, "gsm", 2),
        ("ø" * 269, "gsm", 3),
        ("ø" * 2144, "gsm", 16),
        ("😀" * 35, "unicode", 1),
        ("😀" * 36, "unicode", 2),
        ("Ж" * 70, "unicode", 1),
        ("Ж" * 134, "unicode", 2),
        ("Ж" * 135, "unicode", 3),
        ("Ж" * 1072, "unicode", 16),
        ("Pris: 5 €", "unicode", 1),
    ],
    ids=lambda value: f"{value[0]}x{len(value)}" if isinstance(value, str) else None,
)
def test_text_picks_its_alphabet_and_counts_its_parts(text, encoding, parts):
    message = Sms(TO, text)
    assert (message.text, message.encoding, message.parts) == (text, encoding, parts)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a" * 2145, {}, "has 2145 characters; the gateway would cut it at 2144"),
        ("a" * 1072 + "Ж", {}, "has 1073 UCS-2 code units; the gateway would cut it at 1072"),
        ("😀" * 537, {}, "has 1074 UCS-2 code units"),
        ("a" * 1073, {"unicode": True}, "has 1073 UCS-2 code units"),
        ("€" * 1073, {"gsm_extension": True}, "has 2146 characters"),
    ],
    ids=["gsm", "one letter forces unicode", "emoji", "unicode by choice", "extension"],
)
def test_text_that_the_gateway_would_cut_is_refused(text, options, words):
    with refused("text", words):
        Sms(TO, text, **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\x0bb", "U+000B at position 2"),
        ("\x00", "U+0000 at position 1"),
        ("Hei \ud83d", "U+D83D at position 5"),
        ("\uffff", "U+FFFF at position 1"),
        ("", "is empty"),
        (b"Hei", "must be text, not bytes"),
        (None, "must be text, not NoneType"),
    ],
    ids=ascii,
)
def test_text_that_cannot_be_sent_is_refused_with_the_position(text, words):
    with refused("text", words):
        Sms(TO, text)


@pytest.mark.parametrize("letter", "€[]{}\\^~|")
def test_the_extension_set_goes_as_gsm_only_when_trusted_and_then_counts_twice(letter):
    assert Sms(TO, letter).encoding == "unicode"
    trusted = [Sms(TO, letter * count, gsm_extension=True) for count in (80, 81)]
    assert [(each.encoding, each.parts) for each in trusted] == [("gsm", 1), ("gsm", 2)]


def test_unicode_can_be_asked_for():
    message = Sms(TO, "a" * 71, unicode=True)
    assert (message.encoding, message.parts) == ("unicode", 2)


def test_the_size_of_a_part_can_be_set():
    assert [measure("a" * 306, part_size=size).parts for size in (134, 153)] == [3, 2]


def test_measuring_names_each_character_that_forces_unicode_once():
    size = measure("“Hei” – “du” 😀")
    assert (size.forced_by, size.units) == ("“”–😀", 15)


def test_typographic_marks_are_replaced_only_on_request():
    typed = "«Hei» – “det’s” 5\u00a0kr…"
    assert (Sms(TO, typed).text, Sms(TO, typed).encoding) == (typed, "unicode")
    plain = Sms(TO, plain_punctuation(typed))
    assert (plain.text, plain.encoding) == ('"Hei" - "det\'s" 5 kr...', "gsm")


def test_replacing_marks_leaves_letters_and_symbols_alone():
    assert plain_punctuation("Blåbær Привет 5 € 😀") == "Blåbær Привет 5 € 😀"


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("a" * 152 + "€" + "a" * 152, 3),
        ("a" * 151 + "€" + "a" * 153, 2),
        ("a" * 153 + "€" + "a" * 151, 2),
        ("€" * 80, 1),
        ("€" * 153, 3),
        ("a" * 66 + "😀" + "a" * 66, 3),
        ("a" * 65 + "😀" + "a" * 67, 2),
        ("😀" * 67, 3),
    ],
    ids=range(8),
)
def test_an_escape_or_a_pair_is_never_split_between_parts(text, parts):
    assert measure(text, extension=True, part_size=153).parts == parts
