"""Noise for a meter that counts import and export apart.

A battery that answers a kettle late leaves a watt-hour or so in both registers. The net reading
hides that, but the smaller register marks each busy interval. So near the end of each quarter hour
the meter crosses zero and comes back, until both have gained a random amount.
"""

import math
from random import Random

from emu.clamp import clamp
from emu.control.limits import MAX_LAG_S, NEGLIGIBLE_W
from emu.control.messages import Snapshot
from emu.schedule import QUARTER_S

# Both legs fall within the last minute, so a one-minute net meter does not show their size.
BEGINS_S, LEG_S = QUARTER_S - 60, 20
LATEST_S = QUARTER_S - 2 * LEG_S - MAX_LAG_S
FARTHEST_W = 3000  # few appliances carry the meter across zero from further away


class RegisterNoise:
    """`most_w` is the farthest that the meter may go beyond zero."""

    def __init__(self, mean_w: float, most_w: float, random: Random) -> None:
        self._mean_ws, self._most_ws = mean_w * QUARTER_S, most_w * LEG_S
        self._random = random
        self.wake_s = math.inf  # monotonic
        self.restart()

    def restart(self) -> None:
        self._quarter = math.nan
        self._imported_ws = self._exported_ws = 0.0
        self._last_s = self._meter_w = 0.0
        self._legs: list[tuple[float, float]] | None = None  # until when, and the power

    def step(self, now: Snapshot, grid_w: float, room_w: tuple[float, float]) -> float:
        """What to add to the meter's target, `grid_w`. The battery can add what `room_w` spans."""
        now_s, (quarter, into_s) = now.monotonic_s, divmod(now.wall_s, QUARTER_S)
        if quarter != self._quarter:
            self.restart()
            self._quarter = quarter
        self._count(now)
        if self._legs is None and BEGINS_S <= into_s <= LATEST_S:
            # Not by the wall clock, which might stall and leave a leg in force.
            across_w, back_w = self._choose(grid_w, room_w)
            self._legs = [(now_s + LEG_S, across_w), (now_s + 2 * LEG_S, back_w)]
        resting = (now_s + BEGINS_S - into_s if into_s < BEGINS_S else math.inf, 0.0)
        self.wake_s, watts = next((leg for leg in self._legs or () if now_s < leg[0]), resting)
        return clamp(watts, *room_w)

    def _count(self, now: Snapshot) -> None:
        energy_ws = self._meter_w * (now.monotonic_s - self._last_s)
        self._imported_ws += max(energy_ws, 0.0)
        self._exported_ws += max(-energy_ws, 0.0)
        self._last_s, self._meter_w = now.monotonic_s, (now.house_w or 0.0) + now.battery_w

    def _choose(self, grid_w: float, room_w: tuple[float, float]) -> tuple[float, float]:
        """Across zero, then back. Marks that the load has made count, which halves the cost."""
        side = math.copysign(1, grid_w)
        across_w, back_w = (-room_w[0], room_w[1]) if side > 0 else (room_w[1], -room_w[0])
        if abs(grid_w) > min(FARTHEST_W, across_w):
            return 0.0, 0.0
        wanted_ws = min(self._mean_ws * self._random.expovariate(1), self._most_ws)
        beyond_w = (wanted_ws - min(self._imported_ws, self._exported_ws)) / LEG_S
        beyond_w = min(beyond_w, across_w - abs(grid_w), back_w)
        # As far as zero it goes in any case, or a missing dip would tell of the load's marks.
        beyond_w = side * beyond_w if beyond_w >= NEGLIGIBLE_W else 0.0
        return -grid_w - beyond_w, beyond_w
