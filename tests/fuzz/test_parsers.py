"""Any bytes give a value or one of our own errors."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import TARGETS, TOKENS

_PIECES = st.sampled_from(TOKENS) | st.binary(max_size=4)
_EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 6), _PIECES), max_size=3)


def _edited(seed, edits):
    for place, length, piece in edits:
        place %= len(seed) + 1
        seed = seed[:place] + piece + seed[place + length :]
    return seed


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_and_arbitrary_input_never_crashes_a_parser(name):
    damaged = st.builds(_edited, st.sampled_from(TARGETS[name].seeds), _EDITS)

    @settings(max_examples=200)
    @given(st.one_of(damaged, damaged.map(bytes), st.lists(_PIECES).map(b"".join)))
    def check(data):
        TARGETS[name](data)

    check()
