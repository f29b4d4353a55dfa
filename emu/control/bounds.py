"""The one place that decides how much power a command may ask for."""

import math

from emu.battery import Battery
from emu.clamp import clamp
from emu.control.estimator import SocRange
from emu.control.limits import MAX_LAG_S, Limits
from emu.control.messages import Limit


class PowerBounds:
    """What the limits leave of the battery's power. Idling is always within them."""

    def __init__(self, battery: Battery, limits: Limits) -> None:
        self.limits = limits
        self._battery = battery
        self._min_w = self._max_w = 0.0
        self._rated_w = (-limits.max_discharge_w, limits.max_charge_w)
        self._max_export_w = limits.battery_export_w
        # Far from its ends the battery can take any rated power, and its model is not asked.
        self_discharge_w = battery.self_discharge_per_s * 3600 * battery.capacity_wh
        self._fastest_drain_w = self_discharge_w - battery.stored_w(self._rated_w[0])

    def plan(self, soc: SocRange, duration_s: float, in_flight_w: tuple[float, float]) -> None:
        """Fix the bounds that the state of charge sets for the next `duration_s`.

        `in_flight_w` spans the recent commands, which the inverter may yet carry out.
        """
        battery, limits, wh_per_pct = self._battery, self.limits, self._battery.capacity_wh / 100
        floor_wh, ceiling_wh = limits.reserve_pct * wh_per_pct, limits.ceiling_pct * wh_per_pct
        low_wh, high_wh = soc[0] * wh_per_pct, soc[1] * wh_per_pct
        (min_w, max_w), hours = self._rated_w, (MAX_LAG_S + duration_s) / 3600
        if low_wh - self._fastest_drain_w * hours < floor_wh:
            low_wh = battery.energy_after_wh(low_wh, in_flight_w[0], MAX_LAG_S)
            min_w = max(min_w, battery.power_bounds_w(low_wh, duration_s, floor_wh, ceiling_wh)[0])
        if high_wh + max_w * hours > ceiling_wh:
            high_wh = max(high_wh, battery.energy_after_wh(high_wh, in_flight_w[1], MAX_LAG_S))
            max_w = min(max_w, battery.power_bounds_w(high_wh, duration_s, floor_wh, ceiling_wh)[1])
        self._min_w, self._max_w = min_w, max_w

    def lasts_s(self, soc: SocRange, power_w: float) -> float:
        """About how long the state of charge allows this power."""
        stored_w, limits = self._battery.stored_w(clamp(power_w, *self._rated_w)), self.limits
        room_pct = limits.ceiling_pct - soc[1] if stored_w > 0 else soc[0] - limits.reserve_pct
        return 36 * room_pct * self._battery.capacity_wh / abs(stored_w) if stored_w else math.inf

    def soc_denies(self, power_w: float) -> bool:
        """Whether the bounds that the state of charge has set cut into this power."""
        return not self._min_w <= clamp(power_w, *self._rated_w) <= self._max_w

    def soc_bounds_w(self, soc: SocRange) -> tuple[float, float]:
        """As planned, unless the state of charge has reached a limit all the same."""
        empty, full = soc[0] <= self.limits.reserve_pct, soc[1] >= self.limits.ceiling_pct
        return 0.0 if empty else self._min_w, 0.0 if full else self._max_w

    def bounds_w(self, soc: SocRange, house_w: float | None) -> tuple[float, float]:
        min_w, max_w = self.soc_bounds_w(soc)
        # Without a meter, any power at all might cross a limit on the grid's side.
        if self._max_export_w < math.inf:
            room_w = 0.0 if house_w is None else self._max_export_w + house_w
            min_w = max(min_w, min(0.0, -room_w))
        if self.limits.max_import_w < math.inf:
            room_w = 0.0 if house_w is None else self.limits.max_import_w - house_w
            max_w = min(max_w, max(0.0, room_w))
        return min_w, max_w

    def binding(self, soc: SocRange, house_w: float | None, unmet_w: float) -> Limit:
        """Which limit denies `unmet_w` more power."""
        (min_w, max_w), by_soc_w = self.bounds_w(soc, house_w), self.soc_bounds_w(soc)
        if unmet_w < 0:
            if min_w <= self._rated_w[0]:
                return Limit.POWER
            return Limit.RESERVE if min_w == by_soc_w[0] else Limit.EXPORT
        if max_w >= self._rated_w[1]:
            return Limit.POWER
        return Limit.FULL if max_w == by_soc_w[1] else Limit.IMPORT
