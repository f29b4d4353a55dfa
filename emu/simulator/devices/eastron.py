"""Eastron's meters."""

from emu.simulator.devices.device import INPUT, Cell, Device, Nameplate, Sensed


class Sdm120(Device):
    profile = "sdm120"
    takes_solar = False
    shares = {0x0C: 1.0}  # of the total power, by address

    def __init__(self, nameplate: Nameplate, unit: int = 1) -> None:
        self._unit = unit
        super().__init__(nameplate)

    def boot(self) -> None:
        for address in range(0, 0x50, 2):
            self.put(self._at(address), 0)
        self.put(self._at(0x46), 50)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(self._at(0), sensed.meter_v)
        for address, share in self.shares.items():
            self.put(self._at(address), sensed.meter_w, 1 / share)

    def _at(self, address: int) -> Cell:
        return Cell(self._unit, address, "f", INPUT)


class Sdm630(Sdm120):
    profile = "sdm630"
    shares = {0x0C: 0.5, 0x0E: 0.3, 0x10: 0.2, 0x34: 1.0}
