"""SunSpec inverters: a plain one with both kinds of control, and one laid out like a Fronius."""

import math
from collections.abc import Iterable, Sequence

from emu.simulator.devices.device import (
    BAD_VALUE,
    HOLDING,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, InverterLimits, Place

BASE, SOLAR_UNIT = 40000, 120
LENGTHS = {1: 65, 103: 50, 120: 26, 121: 30, 122: 44, 123: 24, 124: 24, 160: 88}
LENGTHS |= {203: 105, 213: 124, 701: 153, 702: 50, 704: 65, 713: 7, 714: 93}
RATE_STEP_PCT = 0.01
PV_PORT, STORAGE_PORT = 0, 1
OUTPUT_LIMIT = 0  # among the timers, which otherwise go by their model
# The limit on output: the offsets of its switch, percentage, scale factor and all its points.
_LIMIT_POINTS = {123: (9, 5, 23, range(5, 10)), 704: (14, 15, 54, range(14, 20))}

# Each model's points from its ID on, in runs of one type, so that every unused point can say "not
# implemented" as its type does. "z" is a word of zeros, for texts and counters.
_TYPES = {
    1: "66z 1H",
    103: "6H 1h 6H 3h 1H 7h 2z 1h 1H 1h 1H 8h 14H",
    123: "23H 3h",
    124: "12H 2h 4H 8h",
    160: "2H 4h 4H" + " 1H 8z 3H 2z 2H 1h 3H" * 4,
    203: "2H 36h 16z 1h 16z 1h 32z 1h 1I",
    213: "2H 61f 1I",
    701: "10H 5h 20H 11h 18H 5h 18H 5h 21H 10h 32z",
    702: "45H 7h",
    714: "5H 2h 8z 5h" + " 2H 8z 1h 1H 1h 8z 1h 3H" * 3,
    704: "24H 2i 2h 8H 2i 2h 9H 6h 8H",
    713: "7H 2h",
}


def _fitting_exponent(value: float, exponent: int) -> int:
    while abs(value) / 10**exponent > 32_000:
        exponent += 1
    return exponent


class SunSpec(Device):
    """Model 124 bounds the battery. Model 704 sets the AC port, and wins while it is enabled."""

    maker, product = "emu", "Simulated battery"
    chains: dict[int, tuple[int, ...]] = {1: (1, 124, 701, 704, 713, 203)}
    hybrid_models: tuple[int, ...] = (702, 160)  # added where it has an array
    modules: tuple[str, ...] = ("MPPT 1", "MPPT 2")  # of model 160
    grid_charging = 1

    def boot(self) -> None:
        self._starts: dict[int, tuple[int, int]] = {}
        self._deadlines_s = dict.fromkeys((124, 704, OUTPUT_LIMIT), math.inf)
        for unit, models in self.chains.items():
            self._lay_out(unit, models + self.hybrid_models * self.nameplate.hybrid)
        self._boot_inputs()
        if 124 in self._starts:
            self._boot_storage()
        if 704 in self._starts:
            self._boot_set_point()
        self._limit_model = next((model for model in _LIMIT_POINTS if model in self._starts), 0)
        if self._limit_model:
            self._boot_output_limit()

    def at(self, model: int, offset: int, format: str = "H") -> Cell:
        unit, address = self._starts[model]
        return cell_at(unit, address + offset, format)

    def names(self) -> dict[Key, str]:
        return {
            (unit, HOLDING, start + offset): f"model {model}, offset {offset}"
            for model, (unit, start) in self._starts.items()
            for offset in range(LENGTHS[model] + 2)
        }

    @property
    def obeying(self) -> bool:
        return self._has_set_point() or (124 in self._starts and self.get(self.at(124, 5)) != 0)

    def command(self) -> Command:
        if self._has_set_point():
            output_w = self.get(self.at(704, 28, "h")) / 1000 * self.nameplate.ac_rating_w
            if self.get(self.at(704, 23)) == 1:
                output_w = self.get(self.at(704, 24, "i"))
            return Command(Place.AC_PORT, -output_w, throttles=True)
        if 124 not in self._starts:
            return Command()
        mode = int(self.get(self.at(124, 5)))
        step_w = self.get(self.at(124, 2)) * 10 ** self.get(self.at(124, 18, "h")) / 10_000
        return Command(
            min_battery_w=-self.get(self.at(124, 12, "h")) * step_w if mode & 2 else -math.inf,
            max_battery_w=self.get(self.at(124, 13, "h")) * step_w if mode & 1 else math.inf,
            grid_charging=self.get(self.at(124, 17)) == 1,
        )

    def limits(self) -> InverterLimits:
        if 124 not in self._starts:
            return self.nameplate.owner
        return self.nameplate.owner._replace(reserve_pct=self.get(self.at(124, 7)) / 100)

    def max_output_w(self) -> float:
        if not (model := self._limit_model):
            return math.inf
        enabled, counts = (self.get(self.at(model, at)) for at in _LIMIT_POINTS[model][:2])
        return counts / 10_000 * self.nameplate.ac_rating_w if enabled else math.inf

    def written(self, keys: list[Key], now_s: float) -> None:
        limit = self._limit_model
        if limit and keys[0][2] - self._starts[limit][1] in _LIMIT_POINTS[limit][3]:
            revert = self.at(123, 7) if limit == 123 else self.at(704, 18, "I")
            self._restart(OUTPUT_LIMIT, now_s, self.get(revert))
            return
        for model, timer in ((124, (15, "H")), (704, (31, "I"))):
            if model in self._starts and 0 < keys[0][2] - self._starts[model][1] < LENGTHS[model]:
                self._check(model)
                self._restart(model, now_s, self.get(self.at(model, *timer)))

    def expire(self) -> None:
        model = min(self._deadlines_s, key=self._deadlines_s.__getitem__)
        self._restart(model, 0, 0)
        if model == OUTPUT_LIMIT:
            if self._limit_model == 123:
                self.put(self.at(123, 9), 0)
            else:
                self.put(self.at(704, 14), self.get(self.at(704, 17)))
                self.put(self.at(704, 15), self.get(self.at(704, 16)))
            return
        if model == 124:
            self.put(self.at(124, 5), 0)
            return
        for point, after, format in ((22, 30, "H"), (24, 26, "i"), (28, 29, "h")):
            self.put(self.at(704, point, format), self.get(self.at(704, after, format)))

    def show(self, sensed: Sensed, now_s: float) -> None:
        power_w, soc_pct = sensed.battery_w, sensed.soc_pct
        out_w = sensed.output_w
        if 124 in self._starts:
            self.put(self.at(124, 8), soc_pct, 0.01)
            moving = 6 if abs(power_w or 0) < 1 else 4 if (power_w or 0) > 0 else 3
            self.put(self.at(124, 11), 1 if sensed.asleep else moving)
        if 160 in self._starts:
            # A module's power is unsigned, so the battery has one for each direction.
            modules_w = (*sensed.strings_w, power_w, None if power_w is None else -power_w)
            self._measure_all(160, 4, range(21, 101, 20), modules_w[: len(self.modules)], sensed)
        if 714 in self._starts:
            ports_w = (out_w, *sensed.strings_w, None if power_w is None else -power_w)
            self._measure_all(714, 17, (6, 32, 57, 82), ports_w, sensed)
        if 701 in self._starts:
            self.put(self.at(701, 3), not sensed.asleep)
            self.put(self.at(701, 4), 1 if sensed.asleep else 3)
            self._measure(self.at(701, 10, "h"), self.at(701, 116, "h"), out_w, sensed.exponent)
        if 704 in self._starts:
            left_s = self._deadlines_s[704] - now_s
            self.put(self.at(704, 33, "I"), math.ceil(left_s) if math.isfinite(left_s) else 0)
        if 713 in self._starts:
            wh = self.nameplate.capacity_wh
            self._measure(self.at(713, 2), self.at(713, 7, "h"), wh, 0)
            step_wh = 10 ** self.get(self.at(713, 7, "h"))
            self.put(self.at(713, 3), None if soc_pct is None else wh * soc_pct / 100, step_wh)
            self._measure(self.at(713, 4), self.at(713, 8, "h"), soc_pct, sensed.exponent - 2)
        if 203 in self._starts:
            self._measure(self.at(203, 7, "h"), self.at(203, 15, "h"), sensed.meter_v, -1)
            phase_w = None if sensed.meter_w is None else sensed.meter_w / 3
            self._measure_all(203, 22, range(18, 22), (sensed.meter_w, *[phase_w] * 3), sensed)

    def _has_set_point(self) -> bool:
        return 704 in self._starts and self.get(self.at(704, 22)) == 1

    def _restart(self, model: int, now_s: float, duration_s: float) -> None:
        self._deadlines_s[model] = now_s + duration_s if duration_s else math.inf
        self.deadline_s = min(self._deadlines_s.values())

    def _check(self, model: int) -> None:
        most = {124: {5: 3, 15: 28800, 17: 1}, 704: {22: 1, 23: 1, 30: 1}}[model]
        if any(self.get(self.at(model, offset)) > limit for offset, limit in most.items()):
            raise Refusal(BAD_VALUE)
        if model == 124 and any(abs(self.get(self.at(124, at, "h"))) > 10_000 for at in (12, 13)):
            raise Refusal(BAD_VALUE)

    def _measure(self, cell: Cell, scale: Cell, value: float | None, exponent: int) -> None:
        exponent = _fitting_exponent(value or 0, exponent)
        self.put(cell, value, 10**exponent)
        self.put(scale, exponent)

    def _measure_all(
        self,
        model: int,
        scale_at: int,
        offsets: Iterable[int],
        values: Sequence[float | None],
        sensed: Sensed,
    ) -> None:
        """Points that share a scale factor."""
        exponent = _fitting_exponent(max(abs(value or 0) for value in values), sensed.exponent)
        self.put(self.at(model, scale_at, "h"), exponent)
        for offset, value in zip(offsets, values, strict=False):
            self.put(self.at(model, offset, "H" if model == 160 else "h"), value, 10**exponent)

    def _text(self, cell: Cell, text: str) -> None:
        data = text.encode() + b"\0"
        for index in range(len(data) // 2):
            word = int.from_bytes(data[2 * index : 2 * index + 2])
            self.words[cell.unit, HOLDING, cell.address + index] = word

    def _lay_out(self, unit: int, models: tuple[int, ...]) -> None:
        self._text(Cell(unit, BASE), "SunS")
        address = BASE + 2
        for model in models:
            self._starts[model], at = (unit, address), address
            for run in _TYPES.get(model, f"{LENGTHS[model] + 2}H").split():
                for _ in range(int(run[:-1])):
                    cell = Cell(unit, at, run[-1].replace("z", "H"))
                    self.put(cell, 0 if run[-1] == "z" else None)
                    at += len(cell.keys)
            self.put(Cell(unit, address), model)
            length = 8 + 20 * len(self.modules) if model == 160 else LENGTHS[model]
            self.put(Cell(unit, address + 1), length)
            address += length + 2
        self.put(Cell(unit, address), None)
        self.put(Cell(unit, address + 1), 0)
        for offset, text in ((2, self.maker), (18, self.product), (42, "1"), (50, f"SIM{unit}")):
            self._text(self.at(1, offset), text)
        self.put(self.at(1, 66), unit)

    def _boot_inputs(self) -> None:
        nameplate = self.nameplate
        if 160 in self._starts:
            self.put(self.at(160, 8), len(self.modules))
            for index, name in enumerate(self.modules):
                self.put(self.at(160, 10 + 20 * index), index + 1)
                self._text(self.at(160, 11 + 20 * index), name)
        if 714 in self._starts:
            self.put(self.at(714, 4), 3)
            for index, kind in enumerate((PV_PORT, PV_PORT, STORAGE_PORT)):
                self.put(self.at(714, 20 + 25 * index), kind)
                self.put(self.at(714, 21 + 25 * index), index + 1)
        if 702 in self._starts:
            self._measure(self.at(702, 2), self.at(702, 45, "h"), nameplate.ac_rating_w, 0)
            step_w = 10 ** self.get(self.at(702, 45, "h"))
            for offset, limit_w in (
                (10, math.inf),
                (11, math.inf),
                (34, nameplate.owner.max_charge_w),
                (35, nameplate.owner.max_discharge_w),
            ):
                self.put(self.at(702, offset), min(limit_w, nameplate.rating_w), step_w)

    def _boot_storage(self) -> None:
        self._measure(self.at(124, 2), self.at(124, 18, "h"), self.nameplate.rating_w, 0)
        for offset in (21, 22, 25):
            self.put(self.at(124, offset, "h"), -2)
        for offset in (5, 14, 16):
            self.setting(self.at(124, offset), 0)
        self.setting(self.at(124, 7), self.nameplate.owner.reserve_pct * 100)
        for offset in (12, 13):
            self.setting(self.at(124, offset, "h"), 100 / RATE_STEP_PCT)
        self.setting(self.at(124, 15), self.nameplate.revert_s or 0)
        self.setting(self.at(124, 17), self.grid_charging)

    def _boot_output_limit(self) -> None:
        model = self._limit_model
        _, percent, exponent, points = _LIMIT_POINTS[model]
        for offset in points:
            self.setting(self.at(model, offset), 10_000 * (offset == percent))
        self.put(self.at(model, exponent, "h"), -2)
        if 121 in self._starts:
            self._measure(self.at(121, 2), self.at(121, 22, "h"), self.nameplate.ac_rating_w, 0)

    def _boot_set_point(self) -> None:
        for offset, format in ((22, "H"), (24, "i"), (26, "i"), (28, "h"), (29, "h"), (30, "H")):
            self.setting(self.at(704, offset, format), 0)
        self.setting(self.at(704, 23), 1)
        self.setting(self.at(704, 31, "I"), self.nameplate.revert_s or 0)
        self.put(self.at(704, 55, "h"), 0)
        self.put(self.at(704, 56, "h"), -1)


class SunSpec124(SunSpec):
    chains = {1: (1, 124, 701, 203)}


class SunSpec704(SunSpec):
    chains = {1: (1, 701, 704, 713, 203)}
    hybrid_models = (702, 714)


class SolarInverter(SunSpec):
    """Panels on an inverter of their own, beside the battery's."""

    product = "Simulated solar inverter"
    chains = {SOLAR_UNIT: (1, 103, 121, 123)}
    hybrid_models = ()

    def show(self, sensed: Sensed, now_s: float) -> None:
        self._measure(self.at(103, 14, "h"), self.at(103, 15, "h"), sensed.other_solar_w, 0)


class Fronius(SunSpec):
    """A GEN24 set to "int+SF", with its quirks. Its meter is unit 200, here in floating point."""

    maker, product = "Fronius", "Simulated GEN24"
    chains = {1: (1, 103, 120, 121, 122, 123, 160, 124), 200: (1, 213)}
    hybrid_models = ()
    modules = ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")
    grid_charging = 0

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        self._restart(124, now_s, self.get(self.at(124, 15)))  # any message restarts the timer
        return super().read(keys, now_s)

    def write(self, words: dict[Key, int], now_s: float) -> None:
        if kept := {key: word for key, word in words.items() if key in self.writable}:
            super().write(kept, now_s)  # the rest is acknowledged and dropped

    def show(self, sensed: Sensed, now_s: float) -> None:
        super().show(sensed, now_s)
        out_w = sensed.output_w
        self._measure(self.at(103, 14, "h"), self.at(103, 15, "h"), out_w, sensed.exponent)
        self.put(self.at(103, 38), 2 if sensed.asleep else 4)
        self.put(self.at(213, 10, "f"), sensed.meter_v)
        self.put(self.at(213, 28, "f"), sensed.meter_w)
        for offset in (30, 32, 34):
            self.put(self.at(213, offset, "f"), sensed.meter_w, 3)

    def _check(self, model: int) -> None:
        super()._check(model)
        if self.get(self.at(124, 12, "h")) + self.get(self.at(124, 13, "h")) < 0:
            raise Refusal(BAD_VALUE)
