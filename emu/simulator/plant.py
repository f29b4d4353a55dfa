"""A simulated battery behind an inverter that answers late, gradually and not quite exactly."""

import math
from collections import deque
from random import Random

from emu.battery import Battery
from emu.clamp import clamp

RAMP_STEP_S = 0.1
TIME_CONSTANTS_TO_SETTLE = 3  # to within 5 % of a step
SETTLED_W = 5


class Plant:
    """The physics alone, in a time of its own that `advance` moves on."""

    def __init__(
        self,
        battery: Battery,
        soc_pct: float,
        *,
        now_s: float = 0.0,
        delay_s: float = 0.0,
        jitter_s: float = 0.0,
        ramp_w_per_s: float = math.inf,
        settling_s: float = 0.0,
        dead_band_w: float = 0.0,
        noise_w: float = 0.0,
        awake_loss_w: float = 0.0,
        random: Random | None = None,
    ) -> None:
        self.battery = battery
        self.energy_wh = battery.capacity_wh * soc_pct / 100
        self.now_s = now_s
        self.delay_s = delay_s
        self.jitter_s = jitter_s  # each command is late by up to this much more
        self.ramp_w_per_s = ramp_w_per_s
        self._time_constant_s = settling_s / TIME_CONSTANTS_TO_SETTLE  # counted after the delay
        self._step_s = max(RAMP_STEP_S, self._time_constant_s / 4)
        self.dead_band_w = dead_band_w  # a smaller change of set point is ignored, unless to zero
        self.noise_w = noise_w
        self.awake_loss_w = awake_loss_w  # drawn on the AC side, and no part of `power_w`
        self.awake = False
        self.power_w = 0.0
        self.taken_wh = 0.0  # the net energy that has gone in on the AC side
        self._random = random or Random(0)
        self._min_w, self._max_w = battery.rated_bounds_w()
        self._commanded_w = 0.0
        self._aim_w = 0.0
        self._pending: deque[tuple[float, float]] = deque()

    @property
    def soc_pct(self) -> float:
        return 100 * self.energy_wh / self.battery.capacity_wh

    @property
    def next_change_s(self) -> float:
        """When the power will next change of itself, unless the battery fills or empties."""
        if self.power_w != self._aim_w:
            return self.now_s + self._step_s
        return self._pending[0][0] if self._pending else math.inf

    def sensor_error_w(self) -> float:
        """By how much the inverter's own sensor is off, at one reading."""
        return self._random.gauss(0, self.noise_w) if self.noise_w else 0.0

    def command(self, power_w: float) -> None:
        change_w = abs(power_w - self._commanded_w)
        if change_w == 0 or (power_w and change_w < self.dead_band_w):
            return
        self._commanded_w = power_w
        due_s = self.now_s + self.delay_s
        if self.jitter_s:
            due_s += self._random.uniform(0, self.jitter_s)
        if self._pending:  # commands never overtake each other
            due_s = max(due_s, self._pending[-1][0])
        self._pending.append((due_s, clamp(power_w, self._min_w, self._max_w)))
        self._take_due_commands()

    def advance(self, until_s: float) -> None:
        while self.now_s < until_s:
            next_s = min(until_s, self._pending[0][0]) if self._pending else until_s
            if self.power_w != self._aim_w:
                next_s = min(next_s, self.now_s + self._step_s)
                reach_w = self._reach_w(next_s - self.now_s)
                self.power_w = clamp(self._aim_w, self.power_w - reach_w, self.power_w + reach_w)
            self._flow(next_s - self.now_s)
            self.now_s = next_s
            self._take_due_commands()

    def _reach_w(self, duration_s: float) -> float:
        reach_w, gap_w = self.ramp_w_per_s * duration_s, abs(self._aim_w - self.power_w)
        if self._time_constant_s and gap_w > SETTLED_W:
            return min(reach_w, -gap_w * math.expm1(-duration_s / self._time_constant_s))
        return reach_w

    def _take_due_commands(self) -> None:
        while self._pending and self._pending[0][0] <= self.now_s:
            self._aim_w = self._pending.popleft()[1]
            if self.ramp_w_per_s == math.inf and not self._time_constant_s:
                self.power_w = self._aim_w

    def _flow(self, duration_s: float) -> None:
        power_w = self.power_w
        energy_wh = self.battery.energy_after_wh(self.energy_wh, power_w, duration_s)
        if not 0 <= energy_wh <= self.battery.capacity_wh:
            # Full or empty: the battery's own protection cuts off, until a command comes again.
            min_w, max_w = self.battery.power_bounds_w(self.energy_wh, duration_s)
            power_w = clamp(power_w, min_w, max_w)
            energy_wh = clamp(energy_wh, 0.0, self.battery.capacity_wh)
            self.power_w = self._aim_w = 0.0
            self._commanded_w = math.nan
        self.energy_wh = energy_wh
        self.taken_wh += (power_w + self.awake * self.awake_loss_w) * duration_s / 3600
