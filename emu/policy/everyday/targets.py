"""What the meter may be told to show: the actions among which the table chooses.

A hidden target depends on the sun and on one rung of a fixed ladder, and on nothing that was learnt
of the household. To show its mean day instead would give away its usual hours, and two days' means
side by side would give away the day that was added.
"""

import math
from typing import NamedTuple

from emu.clamp import clamp

LADDER_RATIO = 2
LOWEST_RUNG_W = 150


class Target(NamedTuple):
    """The meter shows `load_w` less the solar power, held within the grid's bounds."""

    load_w: float = 0.0
    min_grid_w: float = 0.0
    max_grid_w: float = 0.0
    # Bounds on the battery's power. With any, the load shows.
    min_w: float = -math.inf
    max_w: float = math.inf
    peak_w: float = math.inf  # the battery takes any load beyond this import, whatever those say

    @property
    def hides(self) -> bool:
        return self.min_w == -math.inf and self.max_w == math.inf

    @property
    def in_words(self) -> str:
        if self.hides:
            way = "importing" if self.max_grid_w else "exporting" if self.min_grid_w else ""
            return f"{way} evenly" if way else "holding the meter at zero"
        if self.min_w > 0 or self.max_w < 0:
            return "charging at full power" if self.min_w > 0 else "discharging at full power"
        return "storing solar power only" if self.max_w else "resting"

    def grid_w(self, solar_w: float) -> float:
        return clamp(self.load_w - solar_w, self.min_grid_w, self.max_grid_w)

    def battery_w(self, house_w: float, grid_w: float) -> float:
        return min(clamp(grid_w - house_w, self.min_w, self.max_w), self.peak_w - house_w)

    def under(self, peak_w: float) -> "Target":
        if self.hides:
            return self._replace(max_grid_w=min(self.max_grid_w, peak_w))
        return self._replace(peak_w=peak_w)


SELF_CONSUMPTION = Target()
IDLE = Target(min_w=0, max_w=0)
STORE_SOLAR = Target(min_w=0)


def ladder(low_w: float, high_w: float) -> list[float]:
    """The rungs from the first at or above `low_w` to the first at or above `high_w`."""
    first, last = (
        math.ceil(math.log(max(watts, 1) / LOWEST_RUNG_W, LADDER_RATIO))
        for watts in (low_w, high_w)
    )
    return [round(LOWEST_RUNG_W * LADDER_RATIO**rung, -1) for rung in range(first, last + 1)]


def importing(load_w: float, max_import_w: float) -> Target:
    """Show this load, but store any solar power beyond it."""
    return Target(load_w, 0.0, max_import_w)


def exporting(load_w: float, max_export_w: float) -> Target:
    """Export the solar power beyond this load, and import nothing."""
    return Target(load_w, -max_export_w, 0.0)
