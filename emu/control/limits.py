"""The one place that decides how much power a command may ask for."""

import math

from emu.battery import Battery
from emu.clamp import clamp
from emu.config.battery import LimitsConfig
from emu.control.messages import Limit, Snapshot

MAX_LAG_S = 10.0
NEGLIGIBLE_W = 25  # within the error of an inverter


class Limits:
    """The battery's ratings and charge, and the owner's limits. Idling is always within them."""

    def __init__(self, battery: Battery, owner: LimitsConfig) -> None:
        self._battery = battery
        self._reserve_pct = owner.reserve_pct
        self._ceiling_pct = owner.ceiling_pct
        self._max_import_w = owner.import_cap_w
        self._max_export_w = owner.battery_export_cap_w
        self._min_w = self._max_w = 0.0
        self._rated_w = battery.rated_bounds_w()
        # Far from its ends the battery can take any rated power, and its model is not asked.
        self_discharge_w = battery.self_discharge_per_s * 3600 * battery.capacity_wh
        self._fastest_drain_w = self_discharge_w - battery.stored_w(self._rated_w[0])

    def plan(
        self, soc_pct: float, now: Snapshot, duration_s: float, in_flight_w: tuple[float, float]
    ) -> None:
        """Fix the bounds that the charge sets for the next `duration_s`.

        `in_flight_w` spans the recent commands, which the inverter may yet carry out.
        """
        battery, wh_per_pct = self._battery, self._battery.capacity_wh / 100
        floor_wh, ceiling_wh = self._reserve_pct * wh_per_pct, self._ceiling_pct * wh_per_pct
        # Where the estimate and the battery disagree, each limit believes the nearer.
        reading_pct = soc_pct if now.soc_pct is None else now.soc_pct
        low_wh, high_wh = soc_pct * wh_per_pct, reading_pct * wh_per_pct
        if high_wh < low_wh:
            low_wh, high_wh = high_wh, low_wh
        (min_w, max_w), hours = self._rated_w, (MAX_LAG_S + duration_s) / 3600
        if low_wh - self._fastest_drain_w * hours < floor_wh:
            low_wh = battery.energy_after_wh(low_wh, in_flight_w[0], MAX_LAG_S)
            min_w = battery.power_bounds_w(low_wh, duration_s, floor_wh, ceiling_wh)[0]
        if high_wh + max_w * hours > ceiling_wh:
            high_wh = max(high_wh, battery.energy_after_wh(high_wh, in_flight_w[1], MAX_LAG_S))
            max_w = battery.power_bounds_w(high_wh, duration_s, floor_wh, ceiling_wh)[1]
        self._min_w, self._max_w = min_w, max_w

    def lasts_s(self, soc_pct: float, now: Snapshot, power_w: float) -> float:
        """About how long the charge allows this power."""
        charges_pct = (soc_pct, soc_pct if now.soc_pct is None else now.soc_pct)
        stored_w = self._battery.stored_w(clamp(power_w, *self._rated_w))
        if stored_w > 0:
            room_pct = self._ceiling_pct - max(charges_pct)
        else:
            room_pct = min(charges_pct) - self._reserve_pct
        return 36 * room_pct * self._battery.capacity_wh / abs(stored_w) if stored_w else math.inf

    def charge_denies(self, power_w: float) -> bool:
        """Whether the bounds that the charge has set cut into this power."""
        rated_w = clamp(power_w, *self._rated_w)
        return not self._min_w <= rated_w <= self._max_w

    def _charge_bounds_w(self, soc_pct: float, now: Snapshot) -> tuple[float, float]:
        """As planned, unless the estimate or the reading has reached a limit all the same."""
        reading_pct = soc_pct if now.soc_pct is None else now.soc_pct
        empty = soc_pct <= self._reserve_pct or reading_pct <= self._reserve_pct
        full = soc_pct >= self._ceiling_pct or reading_pct >= self._ceiling_pct
        return 0.0 if empty else self._min_w, 0.0 if full else self._max_w

    def bounds_w(self, soc_pct: float, now: Snapshot) -> tuple[float, float]:
        min_w, max_w = self._charge_bounds_w(soc_pct, now)
        # Without a meter, any power at all might cross a limit on the grid's side.
        if self._max_export_w < math.inf:
            room_w = 0.0 if now.house_w is None else self._max_export_w + now.house_w
            min_w = max(min_w, min(0.0, -room_w))
        if self._max_import_w < math.inf:
            room_w = 0.0 if now.house_w is None else self._max_import_w - now.house_w
            max_w = min(max_w, max(0.0, room_w))
        return min_w, max_w

    def binding(self, soc_pct: float, now: Snapshot, unmet_w: float) -> Limit:
        """Which limit denies `unmet_w` more power."""
        min_w, max_w = self.bounds_w(soc_pct, now)
        by_charge_w = self._charge_bounds_w(soc_pct, now)
        if unmet_w < 0:
            if min_w <= self._rated_w[0]:
                return Limit.POWER
            return Limit.RESERVE if min_w == by_charge_w[0] else Limit.EXPORT
        if max_w >= self._rated_w[1]:
            return Limit.POWER
        return Limit.FULL if max_w == by_charge_w[1] else Limit.IMPORT
