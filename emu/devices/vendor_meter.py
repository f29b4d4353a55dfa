"""The meter that a profile describes."""

from emu.config.devices import MeterConfig
from emu.devices.interfaces import DeviceError, Meter
from emu.devices.link import Link, Refused
from emu.devices.registers import Registers, holds
from emu.devices.schema import Profile


class VendorMeter(Meter):
    def __init__(self, link: Link, profile: Profile, config: MeterConfig) -> None:
        super().__init__(link)
        self._profile = profile
        self._registers = Registers(link, profile, config)
        self._sign = -1 if config.flip_reading else 1
        self._probes = [] if config.without_grid_meter else profile.readings.grid_meter

    def describe(self) -> str:
        return self._profile.name

    def read(self) -> float | None:
        terms, offline = self._profile.readings.grid_w, self._profile.signs.meter_offline
        values = self._registers.read([*terms, *offline])
        self._check_present()
        power_w = self._registers.total(terms, values)
        return None if power_w is None or holds(offline, values) else self._sign * power_w

    def _check_present(self) -> None:
        """Without its meter, a Victron passes off the Multi's own power as the grid's."""
        try:
            self._registers.read(self._probes)
        except Refused:
            unit = self._profile.registers[self._probes[0].removeprefix("-")].unit
            cure = f", or give its unit, as in other_units = {{ {unit} = 50 }}" if unit else ""
            raise DeviceError(
                f"{self.link.place}: shows no grid meter. Check the meter's cable{cure}. If the "
                "whole house is behind the inverter, set without_grid_meter = true in [meter]"
            ) from None
