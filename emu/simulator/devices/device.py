"""What the simulated devices share. Their encoding is their own, apart from the drivers'."""

import math
import struct
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from emu.clamp import clamp
from emu.simulator.flow import Command, InverterLimits

HOLDING, INPUT = 3, 4  # by the function that reads each
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE, FAILURE, NO_UNIT = 1, 2, 3, 4, 11
SILENCE = 0  # in place of an exception's code: no reply at all

_MISSING = {"h": -0x8000, "H": 0xFFFF, "i": -0x8000_0000, "I": 0xFFFF_FFFF, "f": math.nan}

Key = tuple[int, int, int]  # unit, table, address


class Refusal(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Nameplate(NamedTuple):
    """A device as it was installed."""

    rating_w: float  # of the battery
    capacity_wh: float
    revert_s: float | None  # None: as it leaves the factory
    ac_rating_w: float
    hybrid: bool  # whether an array is on its DC side
    owner: InverterLimits

    # The owner's limits, for registers that hold a rating where none is set.

    @property
    def max_charge_w(self) -> float:
        return min(self.owner.max_charge_w, self.rating_w)

    @property
    def max_discharge_w(self) -> float:
        return min(self.owner.max_discharge_w, self.rating_w)

    @property
    def max_export_w(self) -> float:
        return min(self.owner.max_export_w, self.ac_rating_w)


class Sensed(NamedTuple):
    """What the sensors say, in emu's signs. None is "not implemented"."""

    battery_w: float | None
    soc_pct: float | None
    meter_w: float | None
    meter_v: float | None
    asleep: bool
    exponent: int  # for devices whose measurements have a scale factor
    solar_w: float  # on its own DC side
    other_solar_w: float  # on another inverter
    has_meter: bool

    @property
    def output_w(self) -> float | None:
        """What leaves the AC port."""
        return None if self.battery_w is None else self.solar_w - self.battery_w

    @property
    def meter_or_zero_w(self) -> float | None:
        """For makes that show a missing meter as 0 W."""
        return self.meter_w if self.has_meter else 0

    @property
    def strings_w(self) -> tuple[float, float]:
        """Unequal, so that a client must read both."""
        return 0.6 * self.solar_w, 0.4 * self.solar_w


class Cell(NamedTuple):
    """One value among a device's registers."""

    unit: int
    address: int
    format: str = "H"  # as in the struct module
    table: int = HOLDING
    low_word_first: bool = False

    @property
    def keys(self) -> list[Key]:
        return list(_layout(self).keys)


cell_at = cache(Cell)  # for `show`, which names the same cells at every poll


class _Layout(NamedTuple):
    keys: tuple[Key, ...]  # by address
    low: Key
    high: Key | None
    format: str
    least: float
    most: float


@cache
def _layout(cell: Cell) -> _Layout:
    size = struct.calcsize(cell.format) // 2
    keys = tuple((cell.unit, cell.table, cell.address + index) for index in range(size))
    most = abs(_MISSING[cell.format]) - 1
    low, high = keys if size == 2 else (keys[0], None)
    if high and not cell.low_word_first:
        low, high = high, low
    return _Layout(keys, low, high, cell.format, 0 if cell.format.isupper() else -most, most)


@lru_cache(maxsize=256)
def keys_from(unit: int, table: int, address: int, count: int) -> Sequence[Key]:
    return tuple((unit, table, at) for at in range(address, address + count))


class Device:
    """Registers, and how a battery answers them. By itself it commands nothing, like a meter."""

    profile = "sunspec"  # the driver that suits it
    single_connection = False
    takes_solar = True  # false for a battery inverter, whose sun is always on another inverter
    battery_v = 200  # for the makes that limit the current
    write_functions: tuple[int, ...] = (6, 16)
    block_writes = ""  # for its register map: commands that are in no register that can be read

    def __init__(self, nameplate: Nameplate) -> None:
        self.nameplate = nameplate
        self.words: dict[Key, int] = {}
        self.cells: dict[Cell, _Layout] = {}  # all that are modelled
        self.writable: set[Key] = set()
        self.flash: set[Key] = set()
        self.deadline_s = math.inf  # of its watchdog
        self.boot()

    def boot(self) -> None:
        """Lay out the registers as they are after a restart."""

    def show(self, sensed: Sensed, now_s: float) -> None:
        """Bring the measurements up to date."""

    @property
    def obeying(self) -> bool:
        """Whether it is under outside control."""
        return False

    def command(self) -> Command:
        """What its registers ask for."""
        return Command()

    def limits(self) -> InverterLimits:
        """The owner's limits that it keeps to in its present mode."""
        return self.nameplate.owner

    def max_output_w(self) -> float:
        """A client's limit on what leaves its AC port."""
        return math.inf

    def written(self, keys: list[Key], now_s: float) -> None:
        """React to a write, or undo it by raising Refusal."""

    def expire(self) -> None:
        """Do what the watchdog does."""

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        try:
            return list(map(self.words.__getitem__, keys))
        except KeyError:
            raise Refusal(BAD_ADDRESS) from None

    def receive(self, function: int, words: dict[Key, int], now_s: float) -> bool:
        """Carry out a request to write, and say whether it wore the flash."""
        if function not in self.write_functions:
            raise Refusal(BAD_FUNCTION)
        self.write(words, now_s)
        return not self.flash.isdisjoint(words)

    def write(self, words: dict[Key, int], now_s: float) -> None:
        if not words.keys() <= self.writable:
            raise Refusal(BAD_ADDRESS)
        before = {key: self.words[key] for key in words}
        self.words |= words
        try:
            self.written(list(words), now_s)
        except Refusal:
            self.words |= before
            raise

    def setting(self, cell: Cell, value: float, *, flash: bool = False) -> None:
        """Add a register that can be written. One in flash outlives a restart."""
        if not (flash and cell.keys[0] in self.words):
            self.put(cell, value)
        self.writable.update(cell.keys)
        if flash:
            self.flash.update(cell.keys)

    def store(self, *settings: tuple[Cell, float]) -> None:
        """Add settings that are kept in flash."""
        for cell, value in settings:
            self.setting(cell, value, flash=True)

    def blank(self, first: Cell, last: int) -> None:
        """Let a block be read in one request. What is not modelled in it reads 0."""
        for address in range(first.address, last + 1):
            self.words.setdefault((first.unit, first.table, address), 0)

    def put(self, cell: Cell, value: float | None, step: float = 1) -> None:
        layout = self.cells.get(cell) or self.cells.setdefault(cell, _layout(cell))
        _, low, high, format, least, most = layout
        if format == "f":
            bits = int.from_bytes(struct.pack(">f", math.nan if value is None else value / step))
        elif value is None:
            bits = int(_MISSING[format])
        elif not least <= (bits := round(value / step)) <= most:
            bits = int(clamp(bits, least, most))
        self.words[low] = bits & 0xFFFF
        if high:
            self.words[high] = bits >> 16 & 0xFFFF

    def get(self, cell: Cell) -> float:
        _, low, high, format, least, most = _layout(cell)
        bits = self.words[low] | self.words[high] << 16 if high else self.words[low]
        if format == "f":
            return float(struct.unpack(">f", bits.to_bytes(4))[0])
        return bits - 2 * int(most + 1) if least and bits > most else bits

    def has_value(self, cell: Cell) -> bool:
        number = self.get(cell)
        return number not in (0, _MISSING[cell.format]) and not math.isnan(number)

    def names(self) -> dict[Key, str]:
        """For its register map."""
        members = {name: getattr(type(self), name) for name in dir(type(self))}
        return {c.keys[0]: name.lower() for name, c in members.items() if isinstance(c, Cell)}

    def start_watchdog(self, now_s: float, duration_s: float) -> None:
        self.deadline_s = now_s + duration_s if duration_s else math.inf

    def remaining_s(self, now_s: float) -> float:
        return 0 if math.isinf(self.deadline_s) else math.ceil(self.deadline_s - now_s)
