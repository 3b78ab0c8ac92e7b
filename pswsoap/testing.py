"""For users' own tests. pytest also gets the simulator as the fixture `pswsoap_simulator`."""

from pswsoap.simulator.faults import Fault
from pswsoap.simulator.handsets import Accepted
from pswsoap.simulator.simulator import Simulator, wait_until

__all__ = ["Accepted", "Fault", "Simulator", "wait_until"]
