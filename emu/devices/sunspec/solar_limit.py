"""The limit on an inverter's output in SunSpec model 704 or 123, with its revert timer."""

from collections.abc import Callable
from typing import NamedTuple

from emu.clamp import clamp
from emu.devices.actuators import LIMITED_ALREADY, About, AppliesTo, SolarLimit
from emu.devices.interfaces import DeviceError, Settings
from emu.devices.link import Link
from emu.devices.sunspec.chain import Model, Point, scaled, scan
from emu.devices.sunspec.sensors import Sensors


class _Points(NamedTuple):
    enable: Point
    percent: Point
    exponent: Point
    timer: Point
    zeroed: Point  # in 704 whether a limit follows the timer, in 123 a random delay


_LIMITS = {
    704: _Points(Point(14), Point(15), Point(54, "int16"), Point(18, "uint32"), Point(17)),
    123: _Points(Point(9), Point(5), Point(23, "int16"), Point(7), Point(6)),
}
# What 100 % stands for: the setting WMax, or else the rating. Each with its scale factor.
_FULL_POWER = (
    (702, Point(26), Point(45, "int16")),
    (121, Point(2), Point(22, "int16")),
    (702, Point(2), Point(45, "int16")),
    (120, Point(3), Point(4, "int16")),
)
_RESTORED = ("percent", "timer", "zeroed")


class _Layout(NamedTuple):
    model: Model
    points: _Points
    full_counts: float
    full_w: float
    has_timer: bool
    sensors: Sensors
    hang_ups: int


class SunSpecLimit(SolarLimit):
    link: Link
    write_s = 0.5

    def __init__(self, link: Link, unit: int, revert_s: int) -> None:
        super().__init__(link)
        self._unit, self._revert_s = unit, revert_s
        self._scanned: _Layout | None = None

    def describe(self) -> About:
        layout = self._layout()
        enabled, counts = layout.model.read(layout.points.enable, layout.points.percent)
        limited = enabled and (counts or 0) < layout.full_counts
        return About(self._revert_s if layout.has_timer else None, LIMITED_ALREADY * bool(limited))

    def owner_settings(self) -> Settings:
        model, points, *_ = self._layout()
        held = model.read(*(getattr(points, name) for name in _RESTORED))
        return {n: int(raw) for n, raw in zip(_RESTORED, held, strict=True) if raw is not None}

    def command(self, power_w: float) -> None:
        model, points, full_counts, full_w, has_timer, *_ = self._layout()
        model.settle({points.zeroed: 0, points.timer: self._revert_s})
        if has_timer and not 0 < (model.read(points.timer)[0] or 0) <= self._revert_s:
            raise DeviceError(
                f"{self.link.place}: did not keep a revert time of {self._revert_s} s. "
                "Try another revert_s"
            )
        model.write(points.percent, round(clamp(power_w / full_w, 0, 1) * full_counts))
        model.write(points.enable, 1)  # some apply a new limit only at this write
        if model.read(points.enable) != [1]:
            raise DeviceError(f"{self.link.place}: drops the limit. Enable Modbus control on it")

    def release(self, saved: Settings) -> None:
        model, points, *_ = self._layout()
        model.write(points.enable, 0)
        model.settle({getattr(points, n): int(saved[n]) for n in _RESTORED if n in saved})
        if model.read(points.enable) != [0]:
            raise DeviceError(f"{self.link.place}: keeps the limit. Lift it in its own settings")

    def solar_w(self) -> float | None:
        return self._layout().sensors.output_w()

    def _layout(self) -> _Layout:
        if self._scanned is None or self._scanned.hang_ups != self.link.hang_ups:
            self._scanned = self._scan()
        return self._scanned

    def _scan(self) -> _Layout:
        hang_ups, models = self.link.hang_ups, scan(self.link, self._unit)
        powers_w = (
            scaled(*models[id].read(*points)) for id, *points in _FULL_POWER if id in models
        )
        full_w, found = next(filter(None, powers_w), None), []
        for id, points in _LIMITS.items():
            if id in models and full_w:
                enable, exponent, timer = models[id].read(
                    points.enable, points.exponent, points.timer
                )
                if enable is not None and (step_pct := scaled(1, exponent)):
                    full_counts, timed = round(100 / step_pct), timer is not None
                    found.append(
                        _Layout(
                            models[id],
                            points,
                            full_counts,
                            full_w,
                            timed,
                            Sensors(models),
                            hang_ups,
                        )
                    )
        if not found:
            raise DeviceError(
                f"{self.link.place}: unit {self._unit} has no limit in SunSpec model 123 or 704, "
                "or tells no rating. Check its unit, or name another device in [solar.limit]"
            )
        return max(found, key=lambda layout: layout.has_timer)


class HybridLimit(SunSpecLimit):
    """Of the battery's own inverter. `unfit` asks its driver whether a limit would cut the sun."""

    applies_to = AppliesTo.OUTPUT

    def __init__(self, link: Link, unit: int, revert_s: int, unfit: Callable[[], str]) -> None:
        super().__init__(link, unit, revert_s)
        self._unfit = unfit

    def describe(self) -> About:
        return About(None, unfit) if (unfit := self._unfit()) else super().describe()
