"""The rules of W3C Trace Context, with the ids of its examples."""

import pytest

from pswsoap.adapters import trace_context

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
IDS = f"{TRACE}-{PARENT}"


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        (f"00-{IDS}-01", "01"),
        (f" \t00-{IDS}-00\t ", "00"),
        (f"00-{IDS}-ff", "03"),
        (f"cc-{IDS}-01", "01"),
        (f"01-{IDS}-09-a-later-field", "01"),
    ],
)
def test_a_valid_header_is_kept_as_version_00_with_the_known_flags(header, flags):
    assert trace_context.read(header) == f"00-{IDS}-{flags}"


@pytest.mark.parametrize(
    "header",
    [
        "",
        f"ff-{IDS}-01",
        f"0-{IDS}-01",
        f"00-{IDS.upper()}-01",
        f"00-{IDS}-0A",
        f"00-{'0' * 32}-{PARENT}-01",
        f"00-{TRACE}-{'0' * 16}-01",
        f"00-{IDS[1:]}-01",
        f"00-{IDS}",
        f"00-{IDS}-01-",
        f"00-{IDS}-01-more",
        f"cc-{IDS}-01.more",
        f"00-{IDS}-01\n",
        f"00-{IDS}-01,00-{IDS}-01",
        f"cc-{IDS}-01-more,00-{IDS}-01",
    ],
)
def test_any_other_is_ignored(header):
    assert trace_context.read(header) is None
