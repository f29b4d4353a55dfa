"""Noise for a meter that counts import and export apart.

A battery that answers a kettle late leaves a watt-hour or so in both registers. The net reading
hides that, but the smaller register marks each busy interval. So near the end of each interval the
meter crosses zero and comes back, until both have gained a random amount. Unless the owner has set
that amount, it follows the marks that this home's meter and inverter really leave.
"""

import math
from dataclasses import dataclass
from random import Random

from emu.clamp import clamp
from emu.config import Config
from emu.config.policy import MOST_NOISE_WH_PER_DAY, PolicyConfig
from emu.control.limits import MAX_LAG_S, NEGLIGIBLE_W, Limits
from emu.control.messages import Snapshot
from emu.saved import Amount, Memory, Saved
from emu.schedule import DAY_S, QUARTER_S

# Both legs fall within the last minute, so a one-minute net meter does not show their size.
BEGINS_S, LEG_S = 60, 20
LATEST_S = 2 * LEG_S + MAX_LAG_S
FARTHEST_W = 3000  # few appliances carry the meter across zero from further away
SHORTEST_INTERVAL_S = 300
NOISE_PER_SPREAD = 1.5  # the noise's mean, in standard deviations of the marks
LARGEST_MARK_WS = 20 * 3600  # a larger one is no matter of lag, and no noise could cover it
UNSEEN_WS = 0.05 * 3600  # marks that vary by less vanish in a register's rounding
MEMORY_S = 14 * DAY_S  # long, or the size of the noise would itself tell of a busy day
USUAL_WH_PER_DAY = 100  # what it came to in a simulated home whose battery answers 2 s late
SHOWS = "busy spells show on a meter that counts import and export apart"
CURE = "If yours nets them, set register_noise_wh_per_day = 0 in [policy]"


@dataclass
class SavedMarks(Saved, name="register_marks"):
    count: Amount
    mean_ws: Amount
    spread_ws: Amount


class _Marks:
    """The mean and the spread of what intervals leave in the smaller register by themselves."""

    def __init__(self, memory: float) -> None:
        self._memory = memory  # in intervals
        self.count = self.mean_ws = self.spread_ws = 0.0

    def add(self, mark_ws: float) -> None:
        self.count = min(self.count + 1, self._memory)
        weight, surprise_ws = 1 / self.count, min(mark_ws, LARGEST_MARK_WS) - self.mean_ws
        self.mean_ws += weight * surprise_ws
        self.spread_ws = math.sqrt((1 - weight) * (self.spread_ws**2 + weight * surprise_ws**2))

    def draw_ws(self, random: Random) -> float:
        if not (self.mean_ws and self.spread_ws):
            return self.mean_ws
        shape = (self.mean_ws / self.spread_ws) ** 2
        return min(random.gammavariate(shape, self.mean_ws / shape), LARGEST_MARK_WS)


class RegisterNoise:
    def __init__(self, policy: PolicyConfig, limits: Limits, random: Random) -> None:
        self.policy, self._random = policy, random
        self._too_short = policy.interval_s < SHORTEST_INTERVAL_S
        self._interval_s = QUARTER_S if self._too_short else policy.interval_s
        self._marks = _Marks(MEMORY_S / self._interval_s)
        self._last_s, self._away = 0.0, False
        self.wake_s = math.inf  # monotonic
        self.keep_to(limits)
        self.restart()

    def keep_to(self, limits: Limits) -> None:
        set_wh = self.policy.register_noise_wh_per_day
        # Well within the limits: noise that is cut to the room left would tell the load.
        grid_w = min(limits.max_import_w, limits.battery_export_w)
        self._most_w = min(limits.max_charge_w / 4, limits.max_discharge_w / 4, grid_w / 2)
        if not limits.battery_export_w:
            obstacle = "the battery may not export"
        elif self._most_w < 2 * NEGLIGIBLE_W:
            obstacle = "the limits leave no room for noise"
        elif limits.write_s > LEG_S / 2:
            obstacle = "the inverter takes commands too seldom for noise"
        else:
            obstacle = "the supplier reads too often" if self._too_short and not set_wh else ""
        wanted = bool(self.policy.privacy if set_wh is None else set_wh)
        self.on = wanted and not obstacle
        self.cause = f"{obstacle}, so {SHOWS}. {CURE}" if wanted and obstacle else ""

    def restart(self) -> None:
        self._interval = math.nan
        self._imported_ws = self._exported_ws = self._meter_w = 0.0
        self._hidden = False  # all through this interval
        self._legs: list[tuple[float, float]] | None = None  # until when, and the power

    def remember(self) -> Memory:
        return SavedMarks(self._marks.count, self._marks.mean_ws, self._marks.spread_ws).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedMarks.within(memory):
            self._marks.count = saved.count
            self._marks.mean_ws, self._marks.spread_ws = saved.mean_ws, saved.spread_ws

    def step(
        self, now: Snapshot, grid_w: float, room_w: tuple[float, float], limited: bool
    ) -> float:
        """What to add to the meter's target, `grid_w`. The battery can add what `room_w` spans."""
        if not self.on:
            self.wake_s = math.inf
            return 0.0
        now_s, (interval, into_s) = now.monotonic_s, divmod(now.wall_s, self._interval_s)
        left_s = self._interval_s - into_s
        if interval != self._interval:
            self._learn()
            self.restart()
            self._interval, self._hidden = interval, into_s < BEGINS_S
        energy_ws = self._meter_w * (now_s - self._last_s)
        self._imported_ws += max(energy_ws, 0.0)
        self._exported_ws += max(-energy_ws, 0.0)
        self._last_s, self._meter_w = now_s, now.meter_w or 0.0
        self._away = now.away_until_s is not None
        self._hidden &= not (limited or self._away) and now.meter_w is not None
        if not self.policy.register_noise_wh_per_day and self._marks.spread_ws < UNSEEN_WS:
            self.wake_s = math.inf
            return 0.0
        if self._legs is None and LATEST_S <= left_s <= BEGINS_S:
            self._learn()
            # Not by the wall clock, which might stall and leave a leg in force.
            across_w, back_w = self._choose(grid_w, room_w)
            self._legs = [(now_s + LEG_S, across_w), (now_s + 2 * LEG_S, back_w)]
        resting = (now_s + left_s - BEGINS_S if left_s > BEGINS_S else math.inf, 0.0)
        self.wake_s, watts = next((leg for leg in self._legs or () if now_s < leg[0]), resting)
        return clamp(watts, *room_w)

    def _learn(self) -> None:
        """Once an interval, before any noise is added to it."""
        if self._hidden:
            self._marks.add(min(self._imported_ws, self._exported_ws))
        self._hidden = False

    def _draw_ws(self) -> float:
        """How much the smaller register is to have gained in this interval."""
        marks, draw = self._marks, self._random.expovariate(1)
        ws_per_daily_wh = 3600 * self._interval_s / DAY_S
        if set_wh := self.policy.register_noise_wh_per_day:
            return draw * set_wh * ws_per_daily_wh
        # What even a quiet interval leaves tells nothing, so the noise begins above that.
        mean_ws = min(NOISE_PER_SPREAD * marks.spread_ws, MOST_NOISE_WH_PER_DAY * ws_per_daily_wh)
        return max(marks.mean_ws - marks.spread_ws, 0.0) + draw * mean_ws

    def _choose(self, grid_w: float, room_w: tuple[float, float]) -> tuple[float, float]:
        """Across zero, then back. Marks that the load has made count, which halves the cost."""
        side = math.copysign(1, grid_w)
        across_w, back_w = (-room_w[0], room_w[1]) if side > 0 else (room_w[1], -room_w[0])
        if abs(grid_w) > min(FARTHEST_W, across_w):
            return 0.0, 0.0
        # An empty house leaves no marks, so emu makes those that the household would have left.
        mark_ws = self._marks.draw_ws(self._random) if self._away else 0.0
        wanted_ws = min(max(self._draw_ws(), mark_ws), self._most_w * LEG_S)
        beyond_w = (wanted_ws - min(self._imported_ws, self._exported_ws)) / LEG_S
        beyond_w = min(beyond_w, across_w - abs(grid_w), back_w)
        # As far as zero it goes in any case, or a missing dip would tell of the load's marks.
        beyond_w = side * beyond_w if beyond_w >= NEGLIGIBLE_W else 0.0
        return -grid_w - beyond_w, beyond_w


def usual_noise_w(config: Config) -> float:
    """What is imported only to be exported, for a bill whose readings are too coarse to show it."""
    if not RegisterNoise(config.policy, Limits.of(config), Random()).on:
        return 0.0
    return (config.policy.register_noise_wh_per_day or USUAL_WH_PER_DAY) / 24
