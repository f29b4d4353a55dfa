"""Somebody else's controller, which holds the meter at zero with a load or a battery of its own."""

import math

from emu.clamp import clamp

CYCLE_S = 1.0
DEAD_BAND_W = 1


class Rival:
    """A diverter only draws power. A second battery also gives it, and is never empty or full."""

    def __init__(self, diverter_w: float = 0, second_battery_w: float = 0) -> None:
        self.diverter_w, self.second_battery_w = diverter_w, second_battery_w
        self.power_w = 0.0  # positive while it draws
        self.next_s = math.inf  # when it wants `follow` called again

    def follow(self, others_w: float, now_s: float) -> None:
        """`others_w` is what the meter would show without it. It answers a cycle later."""
        wanted_w = clamp(-others_w, -self.second_battery_w, self.diverter_w + self.second_battery_w)
        if now_s >= self.next_s:
            self.power_w, self.next_s = wanted_w, math.inf
        if abs(wanted_w - self.power_w) > DEAD_BAND_W:
            self.next_s = min(self.next_s, now_s + CYCLE_S)
