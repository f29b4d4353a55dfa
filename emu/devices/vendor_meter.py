"""The meter that a profile describes."""

from emu.config.devices import MeterConfig
from emu.devices.interfaces import DeviceError, Meter
from emu.devices.link import Link, Refused
from emu.devices.registers import RegisterMap, holds
from emu.devices.schema import Profile

LOOK_AGAIN_AFTER = 60  # readings, in a home that seems to have no grid meter


class VendorMeter(Meter):
    def __init__(self, link: Link, profile: Profile, config: MeterConfig) -> None:
        super().__init__(link)
        self._profile = profile
        self._registers = RegisterMap(link, profile, config)
        self._sign = -1 if config.flip_reading else 1
        probes = [] if config.without_grid_meter else profile.readings.grid_meter
        self._probes = [name.removeprefix("-") for name in probes]
        self._seen = self._searched = False
        self._look_in = 0

    def describe(self) -> str:
        self._check_present()
        if self._probes and not self._seen:
            return f"{self._profile.name}, with no grid meter, so loads before it are not seen"
        return self._profile.name

    def read(self) -> float | None:
        terms, offline = self._profile.readings.grid_w, self._profile.signs.meter_offline
        values = self._registers.read([*terms, *offline])
        self._check_present()
        power_w = self._registers.total(terms, values)
        return None if power_w is None or holds(offline, values) else self._sign * power_w

    def _check_present(self) -> None:
        """Without its meter, a Victron passes off the Multi's own power as the grid's.

        That is right in a home that never had one, as the whole house is then behind the Multi.
        """
        self._look_in -= 1
        if not self._probes or self._look_in > 0:
            return
        if self._answers():
            self._seen = True
            return
        expected = self._profile.signs.meter_expected
        if self._seen or holds(expected, self._registers.read(expected)):
            raise DeviceError(
                f"{self.link.place}: shows no grid meter. Check the meter's cable. If the "
                "whole house is behind the inverter, set without_grid_meter = true in [meter]"
            )
        self._look_in = LOOK_AGAIN_AFTER

    def _answers(self) -> bool:
        try:
            self._registers.read(self._probes)
        except Refused:
            found = not self._searched and self._registers.search_units(self._probes[0])
            self._searched = True
            return found
        return True
