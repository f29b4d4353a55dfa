"""The simulated devices, by name."""

from emu.simulator.devices.device import Device
from emu.simulator.devices.deye import Deye
from emu.simulator.devices.eastron import Sdm120, Sdm630
from emu.simulator.devices.foxess import FoxEss
from emu.simulator.devices.goodwe import GoodWe
from emu.simulator.devices.growatt import Growatt
from emu.simulator.devices.kostal import Kostal
from emu.simulator.devices.marstek import Marstek, MarstekGen3
from emu.simulator.devices.sigenergy import Sigenergy
from emu.simulator.devices.sma import Sma, SmaHybrid
from emu.simulator.devices.sofar import Sofar
from emu.simulator.devices.solax import Solax
from emu.simulator.devices.solis import Solis
from emu.simulator.devices.sungrow import Sungrow
from emu.simulator.devices.sunspec import Fronius, SunSpec, SunSpec124, SunSpec704
from emu.simulator.devices.victron import Victron, VictronThreePhase

METERS = {meter.profile: meter for meter in (Sdm120, Sdm630)}
_VENDORS = (
    Victron,
    VictronThreePhase,
    Sma,
    Kostal,
    Sungrow,
    Marstek,
    MarstekGen3,
    Sofar,
    Solis,
    Solax,
    GoodWe,
    Deye,
    Growatt,
    FoxEss,
    Sigenergy,
)
DEVICES: dict[str, type[Device]] = {
    "sunspec": SunSpec,
    "sunspec-124": SunSpec124,
    "sunspec-704": SunSpec704,
    "fronius": Fronius,
    **{vendor.profile: vendor for vendor in _VENDORS},
    "sma-hybrid": SmaHybrid,
    **METERS,
}
