"""A simulated home with emu's daemon in it, for tests. It needs no pytest.

with SimulatedHome("sungrow", soc_pct=50) as home:
    home.load_w = 2200
    home.advance(minutes=1)
    print(home.meter_w, home.state.status)
"""

from emu.daemon.publish.state import State
from emu.simulator.faults import Fault
from emu.simulator.flow import InverterLimits
from emu.simulator.home import Truth
from emu.simulator.modbus import Request
from emu.testing.home import SimulatedHome
from emu.testing.trace import Sample

__all__ = ["Fault", "InverterLimits", "Request", "Sample", "SimulatedHome", "State", "Truth"]
