"""Sungrow's SH hybrids, after evcc, openWB and mkaiser's Home Assistant package."""

import math

from emu.simulator.devices.device import BAD_VALUE, INPUT, Cell, Device, Key, Refusal, Sensed
from emu.simulator.flow import Command, InverterLimits, Place

ON, OFF = 0xAA, 0x55
NO_VALUE = 0x7FFF_FFFF
STRING_V = 400


def _input(address: int, format: str = "H") -> Cell:
    return Cell(1, address, format, INPUT, low_word_first=True)


class Sungrow(Device):
    """Forced mode (2) lasts for ever; external mode (3), as long as the heartbeat."""

    profile = "sungrow"
    MODE, COMMAND, POWER, HEARTBEAT = (Cell(1, at) for at in (13049, 13050, 13051, 13079))
    CEILING, RESERVE, MAX_EXPORT, LIMITS_EXPORT, BACKUP, MAX_CHARGE, MAX_DISCHARGE = (
        Cell(1, at) for at in (13057, 13058, 13073, 13086, 13099, 33046, 33047)
    )
    SOLAR, BATTERY, OUTPUT = _input(5016, "I"), _input(5213, "i"), _input(13033, "i")
    SOC = _input(13022)
    STRINGS = [(_input(at), _input(at + 1)) for at in (5010, 5012)]
    METER = [
        (_input(at, "i"), step)
        for at, step in {13009: -1, 5600: 1, 5602: 3, 5604: 3, 5606: 3}.items()
    ]
    WAYS = {0xAA: 1, 0xBB: -1, 0xCC: 0}

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        for cell in (self.MODE, self.POWER, self.HEARTBEAT):
            self.setting(cell, 0)
        self.setting(self.COMMAND, 0xCC)
        self.store(
            (self.CEILING, owner.ceiling_pct * 10),
            (self.RESERVE, owner.reserve_pct * 10),
            (self.BACKUP, 0),
            (self.MAX_EXPORT, nameplate.max_export_w),
            (self.LIMITS_EXPORT, ON if math.isfinite(owner.max_export_w) else OFF),
            (self.MAX_CHARGE, nameplate.max_charge_w / 10),
            (self.MAX_DISCHARGE, nameplate.max_discharge_w / 10),
        )
        self.put(_input(5000), nameplate.ac_rating_w, 100)
        self.put(_input(5627), nameplate.rating_w, 100)
        self.blank(_input(5010), 5017)
        self.blank(_input(13000), 13034)

    @property
    def obeying(self) -> bool:
        return self.get(self.MODE) in (2, 3)

    def command(self) -> Command:
        forced_w = self.WAYS[int(self.get(self.COMMAND))] * self.get(self.POWER)
        return Command(Place.BATTERY, forced_w) if self.obeying else Command()

    def limits(self) -> InverterLimits:
        return InverterLimits(
            max(self.get(self.RESERVE) / 10, self.get(self.BACKUP)),
            self.get(self.CEILING) / 10,
            self.get(self.MAX_EXPORT) if self.get(self.LIMITS_EXPORT) == ON else math.inf,
            self.get(self.MAX_CHARGE) * 10,
            self.get(self.MAX_DISCHARGE) * 10,
        )

    def written(self, keys: list[Key], now_s: float) -> None:
        if self.get(self.COMMAND) not in self.WAYS or self.get(self.MODE) not in (0, 2, 3):
            raise Refusal(BAD_VALUE)
        if self.HEARTBEAT.keys[0] in keys:
            self.start_watchdog(now_s, self.get(self.HEARTBEAT))

    def expire(self) -> None:
        if self.get(self.MODE) == 3:
            self.put(self.MODE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(self.HEARTBEAT, self.remaining_s(now_s))
        for (voltage, current), string_w in zip(self.STRINGS, sensed.strings_w, strict=True):
            self.put(voltage, STRING_V if string_w else 0, 0.1)
            self.put(current, string_w / STRING_V, 0.1)
        self.put(self.SOLAR, sensed.solar_w)
        self.put(self.BATTERY, sensed.battery_w, -1)
        self.put(self.SOC, sensed.soc_pct, 0.1)
        self.put(self.OUTPUT, sensed.output_w)
        for cell, step in self.METER:
            self.put(cell, NO_VALUE if sensed.meter_w is None else sensed.meter_w / step)
