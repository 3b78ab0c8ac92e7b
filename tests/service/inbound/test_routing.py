import pytest

from pswsoap.errors import SettingsError
from pswsoap.model import IncomingSms
from pswsoap.service.inbound.routing import Router
from pswsoap.settings import Settings, loading
from pswsoap.store.outbox.opt_outs import NO_PARTNER

PARTNERS = {
    "main": {"receives": ["26112", "02345"]},
    "quiz": {"receives": ["26112 QUIZ", "2200 blåbær"]},
    "wide": {"receives": ["2611200-2611299"]},
    "narrow": {"receives": ["2611210-2611219"]},
}


def route(text, to, partners=PARTNERS):
    opting_out = {name: {**partner, "opt_out": True} for name, partner in partners.items()}
    router = Router(loading.build(Settings, {"partners": opting_out}))
    return router.route(IncomingSms(sender="4790000001", receiver=to, text=text), "soap")


@pytest.mark.parametrize(
    ("text", "to", "partner"),
    [
        ("Hei", "26112", "main"),
        ("", "02345", "main"),
        (" Quiz: 4", "26112", "quiz"),
        ("Quizen var fin", "26112", "main"),
        ("Hei quiz", "26112", "main"),
        ("BLÅBÆR", "2200", "quiz"),
        ("Hei", "2200", None),
        ("Hei", "+2611299", "wide"),
        ("Hei", "2611215", "narrow"),
        ("Hei", "26112150", None),
        ("Hei", "261120x", None),
        ("Hei", "", None),
    ],
)
def test_a_keyword_wins_and_then_the_narrowest_range(text, to, partner):
    assert route(text, to).partner == partner


@pytest.mark.parametrize(
    ("text", "stops", "starts"),
    [
        ("STOP", "main quiz", ""),
        (" stopp. Takk", "main quiz", ""),
        ("Stopp quiz", "quiz", ""),
        ("quiz STOP", "quiz", ""),
        ("Bussen stopper her", "", ""),
        ("Stoppested?", "", ""),
        ("Ikke stopp", "", ""),
        ("start", "", "main quiz"),
        (" Start! ", "", "main quiz"),
        ("Start. Takk", "", ""),
        ("Start, hva mener du?", "", ""),
        ("Start?", "", ""),
        ("start quiz", "", "quiz"),
        ("Start quiz i morgen", "", ""),
        ("Quiz start kl 12", "", ""),
        *[(word, "main quiz", "") for word in ("SLUTT", "Avmeld", "UNSUBSCRIBE", "STOPALL")],
        *[(word, "main quiz", "") for word in ("Afmeld.", "avanma\u0308l", "opt-out", "Stop all")],
        ("Slutt, takk!", "main quiz", ""),
        ("Please unsubscribe me", "main quiz", ""),
        ("Slutt quiz", "quiz", ""),
        ("QUIZ meld av", "quiz", ""),
        ("Slutt kl. 15 i dag", "", ""),
        ("Quiz slutt kl. 15", "", ""),
        ("End of story", "", ""),
        ("Takk", "", ""),
        ("", "", ""),
        ("QUIZ start", "", "quiz"),
        ("Start bilen", "", ""),
    ],
)
def test_stop_and_start_are_read_from_the_opening_words(text, stops, starts):
    arrival = route(text, "26112")
    lifted = [name for name in arrival.starts if name != NO_PARTNER]
    assert (list(arrival.stops), lifted) == (stops.split(), starts.split())


def test_a_partners_own_stop_words_replace_the_others():
    partners = {**PARTNERS, "quiz": {**PARTNERS["quiz"], "stop_words": ["Nei takk"]}}
    texts = ("NEI, takk!", "Slutt", "Quiz slutt", "Quiz stopp")
    stops = [route(text, "26112", partners).stops for text in texts]
    assert stops == [["quiz"], ["main"], [], [NO_PARTNER]]


def test_a_partner_with_no_number_of_its_own_still_hears_stop():
    partners = {**PARTNERS, "sender": {}}
    assert route("STOP", "1999", partners).stops == ["sender"]
    assert route("STOP quiz", "26112", partners).stops == ["quiz"]


@pytest.mark.parametrize(
    ("partners", "words"),
    [
        ({"a": {"receives": ["26112"]}, "b": {"receives": ["26112"]}}, "same numbers"),
        ({"a": {"reply_numbers": "10-20"}, "b": {"reply_numbers": "20-25"}}, "same numbers"),
        ({"a": {"receives": ["20-10"]}}, "higher one"),
        ({"a": {"receives": ["Acme"]}}, "must be like"),
        ({"a": {"reply_numbers": "10-20 JA"}}, "no keyword"),
        ({"a": {"stop_words": ["Start"]}}, "cannot be START"),
        ({"a": {"stop_words": ["!"]}}, "a letter or a digit"),
        ({"a": {"stop_reply": ""}}, "stop_reply"),
        ({"a b": {}}, "may hold letters"),
    ],
)
def test_rules_that_cannot_decide_are_refused(partners, words):
    with pytest.raises(SettingsError, match=words):
        loading.build(Settings, {"partners": partners})
