"""SolaX's X3 Hybrid G4, after SolaX's description of its remote control (VPP) and evcc."""

import math
import struct
from typing import NamedTuple

from emu.simulator.devices.device import (
    BAD_ADDRESS,
    BAD_VALUE,
    INPUT,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
)
from emu.simulator.flow import Command, InverterLimits, Place

OLD_BLOCK, NEW_BLOCK = 0x7C, 0xA0
OFF, AC_POWER, BATTERY_POWER, IDLE, SELF_CONSUME, CHARGE_ONLY, SOLAR_AND_BATTERY = (
    0,
    1,
    4,
    5,
    6,
    7,
    8,
)
THEN_SELF_CONSUME = 0xA1
OLD_DURATION_S = 600  # of modes 4 to 7 in the old block, whatever timeout it names


class Stage(NamedTuple):
    mode: int
    duration_s: float = math.inf
    power_w: float = 0  # positive charges, or is drawn
    max_solar_w: float = math.inf


def _input(address: int, format: str = "H") -> Cell:
    return Cell(1, address, format, INPUT, low_word_first=True)


def _old_stages(data: bytes) -> list[Stage]:
    mode, _, ac_w, _, duration_s, _, _, _, wait_s = struct.unpack_from("<HHiiHHIiH", data)
    if mode == AC_POWER:
        return [Stage(mode, duration_s, ac_w), Stage(mode, wait_s)]
    if not BATTERY_POWER <= mode <= CHARGE_ONLY:
        raise Refusal(BAD_VALUE)
    (discharge_w,) = struct.unpack("<i", data[26:])
    return [Stage(mode, OLD_DURATION_S, -discharge_w), Stage(SELF_CONSUME)]


def _new_stages(data: bytes) -> list[Stage]:
    mode, discharge_w, solar_w = int.from_bytes(data[:2], "little"), 0, math.inf
    if mode == AC_POWER:
        _, ac_w, _, duration_s, wait_s = struct.unpack("<HiiHH", data[2:])
        return [Stage(mode, duration_s, ac_w), Stage(mode, wait_s)]
    if mode == BATTERY_POWER:
        discharge_w, duration_s, then = struct.unpack("<iHH", data[2:])
    elif mode == SOLAR_AND_BATTERY:
        _, solar_w, discharge_w, duration_s, then = struct.unpack("<HIiHH", data[2:])
    elif mode in (IDLE, SELF_CONSUME, CHARGE_ONLY):
        duration_s, then = struct.unpack("<HH", data[2:])
    else:
        raise Refusal(BAD_VALUE)
    after = [Stage(SELF_CONSUME)] if then == THEN_SELF_CONSUME else []
    return [Stage(mode, duration_s, -discharge_w, solar_w), *after]


class Solax(Device):
    """Reads, single writes and block writes each have a map of their own.

    So a command cannot be read back, and a single write to its address changes a stored setting.
    """

    profile = "solax"
    block_writes = "Commands go by function 16, as one block from 0x7C or 0xA0: the mode first."

    def boot(self) -> None:
        self._stages: list[Stage] = []
        nameplate, owner = self.nameplate, self.nameplate.owner
        self.put(Cell(1, 0x00, "I"), int.from_bytes(b"H34A"))  # how its serial number starts
        self.put(Cell(1, 0x90), nameplate.max_charge_w / self.battery_v, 0.1)
        self.put(Cell(1, 0x91), nameplate.max_discharge_w / self.battery_v, 0.1)
        self.put(Cell(1, 0x93), round(owner.reserve_pct) << 8)
        self.put(Cell(1, 0xB6), min(owner.max_export_w, 60_000), 10)  # an X1 counts watts
        self.put(Cell(1, 0xBA), nameplate.ac_rating_w)
        self.put(Cell(1, 0x105), 3)  # phases
        self.put(Cell(1, 0x108), 1)  # the meter is enabled
        self.put(Cell(1, 0x10E), owner.ceiling_pct)
        self.put(_input(0x54), 1)  # unlocked
        self.blank(Cell(1, 0), 0x132)
        self.blank(_input(0), 0x125)

    @property
    def obeying(self) -> bool:
        return self._stage.mode not in (OFF, SELF_CONSUME)

    def command(self) -> Command:
        mode, _, power_w, max_solar_w = self._stage
        if mode == OFF:
            return Command()
        if mode == AC_POWER:
            return Command(Place.AC_PORT, power_w, throttles=True)
        if mode in (SELF_CONSUME, CHARGE_ONLY):
            return Command(Place.GRID, min_battery_w=0 if mode == CHARGE_ONLY else -math.inf)
        power_w = 0 if mode == IDLE else power_w
        return Command(Place.BATTERY, power_w, displaces_solar=True, max_solar_w=max_solar_w)

    def limits(self) -> InverterLimits:
        owner = self.nameplate.owner
        return owner._replace(reserve_pct=0) if self._stages else owner

    def receive(self, function: int, words: dict[Key, int], now_s: float) -> bool:
        address = next(iter(words))[2]
        if function == 6:
            return address != 0  # the password alone is not stored
        if address not in (OLD_BLOCK, NEW_BLOCK):
            raise Refusal(BAD_ADDRESS)
        data = struct.pack(f"<{len(words)}H", *words.values())
        decode = _old_stages if address == OLD_BLOCK else _new_stages
        try:
            self._stages = decode(data) if any(data[:2]) else []
        except struct.error:
            raise Refusal(BAD_VALUE) from None
        self.deadline_s = now_s + self._stage.duration_s
        return False

    def expire(self) -> None:
        del self._stages[:1]
        while self._stages and not self._stage.duration_s:
            del self._stages[0]
        self.deadline_s += self._stage.duration_s

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(_input(0x02, "h"), sensed.output_w)
        for address, string_w in zip((0x0A, 0x0B), sensed.strings_w, strict=True):
            self.put(_input(address), string_w)
        self.put(_input(0x14), self.battery_v, 0.1)
        self.put(_input(0x16, "h"), sensed.battery_w)
        self.put(_input(0x1C), sensed.soc_pct)
        for address, step in {0x46: -1, 0x82: -3, 0x84: -3, 0x86: -3}.items():
            self.put(_input(address, "i"), sensed.meter_or_zero_w, step)
        self.put(_input(0xB8), sensed.has_meter)
        self.put(_input(0x100), self._stage.mode)

    @property
    def _stage(self) -> Stage:
        return self._stages[0] if self._stages else Stage(OFF)
