"""What the owner's overrides ask of the battery at one moment."""

import math
from typing import NamedTuple

from emu.clamp import clamp


class ChargeGoal(NamedTuple):
    soc_pct: float
    by_s: float  # Unix time
    until_s: float = -math.inf  # it is to be kept until then


class Order(NamedTuple):
    """It narrows what the limits allow, and so can never cross one."""

    power_w: float | None = None  # in place of the policy's choice
    holds: bool = False  # the battery takes spare solar power, and does nothing else
    floor_pct: float = -math.inf  # it does not discharge below this
    charge: ChargeGoal | None = None  # these two are for the policy to plan with
    reserve: ChargeGoal | None = None

    def wanted_w(self, house_w: float | None) -> float | None:
        """None where the choice is the policy's."""
        if self.power_w is None and self.holds:
            return max(0.0, -(house_w or 0.0))
        return self.power_w

    def narrowed_w(
        self, bounds_w: tuple[float, float], soc_pct: float, house_w: float | None
    ) -> tuple[float, float]:
        min_w, max_w = 0.0 if soc_pct <= self.floor_pct else bounds_w[0], bounds_w[1]
        if (wanted_w := self.wanted_w(house_w)) is not None:
            min_w = max_w = clamp(wanted_w, min_w, max_w)
        return min_w, max_w


NO_ORDER = Order()
