"""Which incoming texts ask to stop."""

import pytest

from pswsoap.model.stop_words import STOP_WORDS, ConsentRequest, phrases

STOPS = phrases(STOP_WORDS)


def read(text):
    return ConsentRequest.read(text, {"quiz", None}, STOPS)


@pytest.mark.parametrize(
    "text",
    [
        "Vennligst stopp",
        "Kan dere melde meg av?",
        "Jeg vil melde meg av",
        "Hei, stopp",
        "Hei! Meld meg av. Mvh Kari",
        "Meld meg av denne listen",
        "Please stop sending me texts",
        "Vær så snill og meld meg av. Med vennlig hilsen Kari Li",
        "Slutt å sende meg SMS-er, takk",
        "Hej, sluta skicka sms till mig",
        "Venligst afmeld mig",
        "Hei! Stopp. Jeg vil ikke ha flere meldinger",
    ],
)
def test_a_polite_stop_is_a_stop(text):
    assert read(text).stops(STOPS)
    assert not read(text).starts


@pytest.mark.parametrize(
    "text",
    [
        *("Slutt kl. 15 i dag", "Hei, slutt kl. 15 i dag", "Hei, stopp ved butikken", "Ikke stopp"),
        *("Please don't stop", "Meld meg av treningen på tirsdag", "Hei", "Takk. Mvh Kari"),
        *("Slutter 15", "Er det slutt?", "Hei, er det slutt", "End of the list", "Slutt fra 15"),
    ],
)
def test_another_sentence_with_a_stop_word_is_none(text):
    assert not read(text).stops(STOPS)


@pytest.mark.parametrize("text", ["Hei, stopp quiz", "Vennligst meld meg av QUIZ, takk"])
def test_a_polite_stop_may_name_a_keyword(text):
    assert (read(text).keyword, read(text).stops(STOPS)) == ("quiz", True)


def test_a_polite_stop_or_stopp_counts_whatever_the_stop_words_are():
    assert read("Hei, stopp").stops_plainly
    assert not read("Hei, slutt").stops_plainly
