"""The pytest plugin. Every pytest run loads it, so it imports nothing until it is used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pswsoap.simulator.simulator import Simulator


@pytest.fixture
def pswsoap_simulator() -> Iterator["Simulator"]:
    """A simulated PSWinCom gateway on loopback, new for each test."""
    from pswsoap.simulator.simulator import Simulator

    with Simulator() as simulator:
        yield simulator
