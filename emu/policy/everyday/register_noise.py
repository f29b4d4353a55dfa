"""Noise for a meter that counts import and export apart.

A battery that answers a kettle late leaves a watt-hour or so in both registers. The net reading
hides that, but the smaller register marks each busy interval. So near the end of each quarter hour
the meter swings across zero and back, until both have gained a random amount.
"""

import math
from random import Random

from emu.clamp import clamp
from emu.control.messages import Snapshot
from emu.schedule import QUARTER_S

# Within the last minute, even on a late inverter, so that a one-minute meter nets it out.
BEGINS_S, LEG_S = QUARTER_S - 60, 20
TURNS_S, ENDS_S = BEGINS_S + LEG_S, BEGINS_S + 2 * LEG_S
LEAST_W = 25  # an inverter would not follow less
FARTHEST_W = 3000  # few appliances carry the meter across zero from further away


class RegisterNoise:
    def __init__(self, mean_w: float, random: Random) -> None:
        self._mean_ws = mean_w * QUARTER_S
        self._random = random
        self.wake_s = math.inf  # monotonic
        self.restart()

    def restart(self) -> None:
        self._quarter = math.nan
        self._imported_ws = self._exported_ws = 0.0
        self._last_s = self._meter_w = 0.0
        self._legs_w: tuple[float, float] | None = None

    def swing_w(self, now: Snapshot, grid_w: float, room_w: tuple[float, float]) -> float:
        """What to add to the meter's target, `grid_w`. The battery can add what `room_w` spans."""
        quarter, into_s = divmod(now.wall_s, QUARTER_S)
        if quarter != self._quarter:
            self.restart()
            self._quarter = quarter
        self._count(now)
        edge_s = next(each for each in (BEGINS_S, TURNS_S, ENDS_S, math.inf) if each > into_s)
        self.wake_s = now.monotonic_s + edge_s - into_s
        if not BEGINS_S <= into_s < ENDS_S:
            return 0.0
        if self._legs_w is None:
            self._legs_w = self._choose(grid_w, room_w) if into_s < TURNS_S else (0.0, 0.0)
        return clamp(self._legs_w[into_s >= TURNS_S], *room_w)

    def _count(self, now: Snapshot) -> None:
        energy_ws = self._meter_w * (now.monotonic_s - self._last_s)
        self._imported_ws += max(energy_ws, 0.0)
        self._exported_ws += max(-energy_ws, 0.0)
        self._last_s, self._meter_w = now.monotonic_s, (now.house_w or 0.0) + now.battery_w

    def _choose(self, grid_w: float, room_w: tuple[float, float]) -> tuple[float, float]:
        """Across zero, then back. Marks that the load has made count, which halves the cost."""
        wanted_ws = self._mean_ws * self._random.expovariate(1)
        beyond_w = (wanted_ws - min(self._imported_ws, self._exported_ws)) / LEG_S
        side = math.copysign(1, grid_w)
        across_w, back_w = (-room_w[0], room_w[1]) if side > 0 else (room_w[1], -room_w[0])
        beyond_w = min(beyond_w, across_w - abs(grid_w), back_w)
        if beyond_w < LEAST_W or abs(grid_w) > FARTHEST_W:
            return 0.0, 0.0
        return -grid_w - side * beyond_w, side * beyond_w
