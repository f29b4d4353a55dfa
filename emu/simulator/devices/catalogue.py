"""The simulated devices, by name."""

from emu.simulator.devices.device import Device
from emu.simulator.devices.eastron import Sdm120, Sdm630
from emu.simulator.devices.kostal import Kostal
from emu.simulator.devices.marstek import Marstek, MarstekGen3
from emu.simulator.devices.sma import Sma, SmaHybrid
from emu.simulator.devices.sungrow import Sungrow
from emu.simulator.devices.sunspec import Fronius, SunSpec, SunSpec124, SunSpec704
from emu.simulator.devices.victron import Victron, VictronThreePhase

METERS = {meter.profile: meter for meter in (Sdm120, Sdm630)}
_VENDORS = (Victron, VictronThreePhase, Sma, Kostal, Sungrow, Marstek, MarstekGen3)
DEVICES: dict[str, type[Device]] = {
    "sunspec": SunSpec,
    "sunspec-124": SunSpec124,
    "sunspec-704": SunSpec704,
    "fronius": Fronius,
    **{vendor.profile: vendor for vendor in _VENDORS},
    "sma-hybrid": SmaHybrid,
    **METERS,
}
