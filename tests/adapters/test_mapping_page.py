"""The tables of docs/reference/field-mapping.md say what the code does."""

import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from pswsoap import Sms, WapPush, contracts
from pswsoap.adapters import capabilities, events
from pswsoap.adapters.fields import FIELDS, WIRE_FORMATS
from pswsoap.adapters.messages import write_message
from pswsoap.model.records import MESSAGE_TYPES
from tests.adapters.rig import OPTIONS, sample

PAGE = (Path(__file__).parents[2] / "docs/reference/field-mapping.md").read_text("utf-8")
NOON = datetime(2027, 1, 1, 12, tzinfo=UTC)
PUSH = {"action": "delete", "id": "a", "created": NOON, "expires": NOON}


def table(heading, columns):
    """The first table under a heading, without its head and its code marks."""
    lines = re.search(rf"^#+ {heading}\n.*?^(\|.*?)\n\n", PAGE, re.M | re.S)[1].splitlines()
    rows = (line.replace("`", "").strip("|").split("|") for line in lines[2:])
    return sorted(tuple(cell.strip() for cell in row[:columns]) for row in rows)


@pytest.mark.parametrize(
    ("heading", "fields"),
    [
        ("Options", FIELDS),
        ("Events", {field for fields in events.EVENT_FIELDS.values() for field in fields}),
        ("Position", events.POSITION_FIELDS),
    ],
    ids=["options", "events", "position"],
)
def test_every_field_is_listed_with_its_three_names(heading, fields):
    rows = [(each.attribute, *(each.name(name) or "–" for name in WIRE_FORMATS)) for each in fields]
    assert table(heading, 4) == sorted(rows)


def capability(cls, interface):
    """What routing says of a plain message, and of one with each option that the format names."""
    if capabilities.obstacle(interface, sample(cls)):
        return "no"
    named = [each.attribute for each in FIELDS if each.name(interface)]
    trials = [sample(cls, option) for option in OPTIONS if option in named]
    trials += [sample(cls, **{name: PUSH[name]}) for name in PUSH if cls is WapPush]
    lacks = [field for trial in trials if (field := capabilities.obstacle(interface, trial))]
    return f"without {', '.join(lacks)}" if lacks else "yes"


def test_the_capability_table_is_what_routing_goes_by():
    rows = [
        (cls.__name__, *(capability(cls, interface) for interface in WIRE_FORMATS))
        for cls in MESSAGE_TYPES
    ]
    assert table("Capabilities", 4) == sorted(rows)


def test_each_content_type_is_listed_with_the_number_and_the_name_that_are_sent():
    rows = []
    for message in [*map(sample, MESSAGE_TYPES), sample(Sms, unicode=True)]:
        written = {}
        for interface in capabilities.KINDS[message.kind]:
            written |= write_message(interface, message)
        number = written.get("OP") or written["CT"]
        rows.append((type(message).__name__, number, written.get("TypeOfMessage", "–")))
    assert table("Content", 3) == sorted(rows)


def test_every_contract_is_listed():
    listed = [name for (cell,) in table("Contracts", 1) for name in cell.split(", ")]
    assert sorted(listed) == sorted(path.name for path in contracts.FOLDER.iterdir())
