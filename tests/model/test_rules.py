import dataclasses
import pickle
from datetime import timedelta

import pytest
from hypothesis import given

from pswsoap import Message, Sms
from pswsoap.model.messages import with_options
from tests.model import TO, refused
from tests.support import strategies

BROKEN = [
    ("receipt", "yes", "True or False"),
    ("flash", 1, "True or False"),
    ("unicode", "no", "True or False"),
    ("gsm_extension", "no", "True or False"),
    ("sender", "Acme\x00", "U+0000 at position 5"),
    ("ttl", -1, "minutes from 0"),
    ("ttl", 2**31, "to 2147483647"),
    ("ttl", 1.5, "whole number"),
    ("ttl", True, "whole number"),
    ("ttl", timedelta(seconds=90), "whole number of minutes"),
    ("deliver_at", "202701010800", "must be a datetime"),
    ("replace", 0, "from 1 to 7"),
    ("replace", 8, "from 1 to 7"),
    ("tariff", -100, "øre from 0"),
    ("tariff", 9.9, "whole number of øre"),
    ("tariff", "500", "whole number of øre"),
    ("service_code", "5002", "five digits"),
    ("service_code", "0500A", "five digits"),
    ("service_code", 5002, "must be text"),
    ("cpa_tag", "x" * 201, "the most is 200"),
    ("age_limit", -1, "years from 0"),
    ("short_code", "Acme", "digits"),
    ("network", "Nør", "ASCII"),
    ("session_data", "x" * 201, "has 201 characters; the most is 200"),
    ("session_data", "a\x1b", "U+001B at position 2"),
    ("affiliate", "ACME,1,2,3,4", "at most three numbers"),
    ("affiliate", "ACME,x", "at most three numbers"),
]


@pytest.mark.parametrize(("field", "value", "words"), BROKEN, ids=lambda value: str(value)[:16])
def test_a_broken_rule_is_named_with_its_field(field, value, words):
    with refused(field, words):
        Sms(TO, "Hei", **{field: value})


def test_every_option_has_a_rule_that_is_tried_here():
    options = {field.name for field in dataclasses.fields(Sms) if field.kw_only}
    assert {field for field, _, _ in BROKEN} == options


@pytest.mark.parametrize(
    ("field", "value", "kept"),
    [
        ("ttl", timedelta(hours=2), 120),
        ("ttl", None, 0),
        ("replace", 1, 1),
        ("replace", 7, 7),
        ("service_code", " 05002 ", "05002"),
        ("service_code", "", None),
        ("short_code", "02030", "02030"),
        ("session_data", "ø" * 200, "ø" * 200),
        ("session_data", " order 7 ", " order 7 "),
        ("session_data", " ", None),
        ("affiliate", "ACME,1,4,2027", "ACME,1,4,2027"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_value_within_its_rule_is_kept_in_the_gateways_form(field, value, kept):
    assert getattr(Sms(TO, "Hei", **{field: value}), field) == kept


def test_goods_and_services_cost_at_most_500_kroner():
    assert Sms(TO, "Billett", tariff=50_000, service_code="05002").tariff == 50_000
    assert Sms(TO, "Innhold", tariff=50_001).tariff == 50_001
    with refused("tariff", "at most 50000 øre"):
        Sms(TO, "Billett", tariff=50_001, service_code="05002")


@pytest.mark.parametrize(("code", "name"), [("06005", "parking"), ("99999", None), (None, None)])
def test_a_known_service_code_is_named_and_a_new_one_is_let_through(code, name):
    message = Sms(TO, "Betalt", tariff=100, service_code=code)
    assert (message.service_code, message.service_name) == (code, name)


def test_an_error_stays_short_and_on_one_line_whatever_the_input():
    with pytest.raises(ValueError, match="service_code") as caught:
        Sms(TO, "Hei", service_code="1\r\n" * 10_000)
    assert len(str(caught.value)) < 200
    assert "\n" not in str(caught.value)


def test_a_message_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Sms(TO, "Hei").text = "Ha det"


def test_a_changed_copy_is_checked_again():
    with refused("sender", "at most 11"):
        dataclasses.replace(Sms(TO, "Hei"), sender="Far too long a name")


def test_setting_options_leaves_the_first_message_as_it_was():
    first = Sms(TO, "Hei")
    assert with_options(first, sender="Acme") == Sms(TO, "Hei", sender="Acme")
    assert first.sender is None


def test_the_base_class_is_not_a_message():
    with pytest.raises(TypeError, match="build an Sms"):
        Message(TO)


@given(strategies.messages())
def test_a_message_is_a_value_that_checking_again_or_pickling_does_not_change(message):
    assert {message, dataclasses.replace(message), pickle.loads(pickle.dumps(message))} == {message}
