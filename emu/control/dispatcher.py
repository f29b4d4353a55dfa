"""Shares out energy that must not reach the meter: where it is of use, then by curtailing, and
last in a load that only burns it."""

import math
from typing import NamedTuple

from emu.clamp import clamp
from emu.config import Config
from emu.control.limits import NEGLIGIBLE_W
from emu.control.messages import DumpLoad, Snapshot
from emu.control.strategy import Means
from emu.schedule import DAY_S

# A change reaches the meter's reading later than the device's own, and meanwhile looks like a
# change of the load. To answer that would swing, so each share is held until both have settled.
HOLD_S = 30


class Wanted(NamedTuple):
    """How much power to spend."""

    total_w: float = 0.0
    burnt_w: float = 0.0  # the total, where the rest of it would have to be burnt
    unsold_w: float = 0.0  # solar power to curtail besides, because export costs money
    spare_w: float = 0.0  # what a relay may draw for a quarter of an hour
    spare_to_burn_w: float = 0.0  # likewise, one that only burns it
    # What the battery takes if nothing is spent. To curtail more would discharge it, which a
    # hybrid does not do while its panels are cut.
    charging_w: float = 0.0
    overflows: bool = False  # the battery cannot take what is left
    most_w: float = math.inf  # beyond this, the battery could not even it out


class Shares(NamedTuple):
    solar_cap_w: float | None = None
    dump_loads_w: tuple[float, ...] = ()


NO_SHARES = Shares()


class Dispatcher:
    def __init__(self, config: Config) -> None:
        self._loads = config.dump_loads
        self._curtails = config.away is not None and config.away.curtail_solar
        # Unix time; when the panels, and then each load, last could be used.
        self.usable_s = [0.0] * (1 + len(self._loads))
        self.pause()

    def pause(self) -> None:
        self.shares, self.wake_s = NO_SHARES, math.inf
        self._changed_s = -math.inf
        self.begin_quarter()

    def begin_quarter(self) -> None:
        self._relays: dict[int, bool] = {}  # each switches on at most once in a quarter of an hour

    def note(self, now: Snapshot) -> None:
        if now.can_curtail:
            self.usable_s[0] = now.wall_s
        for place, load in enumerate(now.dump_loads, 1):
            if load.most_w:
                self.usable_s[place] = now.wall_s

    def means(self, wall_s: float) -> Means:
        """What has worked within a day, since panels sleep at night and a load may be capped."""
        panels, *working = (wall_s - usable_s < DAY_S for usable_s in self.usable_s)
        loads = [load for load, works in zip(self._loads, working, strict=True) if works]
        return Means.of(self._curtails and panels, loads)

    def share(self, now: Snapshot, wanted: Wanted, switches: bool, wastes: bool) -> None:
        """Loads are used only if it `switches`, and energy is thrown away only if it `wastes`."""
        now_s, self.wake_s = now.monotonic_s, math.inf
        loads_w = [0.0] * len(now.dump_loads)
        sun_w = (now.solar_w or 0.0) + now.curtailed_w if now.can_curtail else 0.0
        if switches:
            self._fill(loads_w, now, wanted, useful=True, spent_w=0.0)
        curtailed_w = 0.0
        if wastes and self._curtails:
            left_w = min(wanted.total_w, wanted.charging_w) - sum(loads_w)
            curtailed_w = clamp(left_w, 0.0, max(sun_w - wanted.unsold_w, 0))
        if switches and wastes:
            self._fill(loads_w, now, wanted, useful=False, spent_w=curtailed_w)
        curtailed_w += wanted.unsold_w
        shares = Shares(
            max(sun_w - curtailed_w, 0.0) if curtailed_w > NEGLIGIBLE_W else None,
            tuple(loads_w) if any(loads_w) else (),
        )
        if not _differ(shares, self.shares):
            return
        if now_s >= self._changed_s + HOLD_S:
            self.shares, self._changed_s = shares, now_s
        else:
            self.wake_s = self._changed_s + HOLD_S

    def _fill(
        self, loads_w: list[float], now: Snapshot, wanted: Wanted, useful: bool, spent_w: float
    ) -> None:
        total_w = wanted.total_w if useful else wanted.burnt_w
        spare_w = wanted.spare_w if useful else wanted.spare_to_burn_w
        for place, load in enumerate(now.dump_loads):
            if self._loads[place].is_useful != useful:
                continue
            used_w = spent_w + sum(loads_w)
            if load.on_off:
                needed = wanted.overflows and total_w - used_w > NEGLIGIBLE_W
                worth = needed or spare_w - used_w >= load.most_w
                loads_w[place] = self._relay_w(place, load, worth, wanted.most_w - used_w)
            elif total_w - used_w > NEGLIGIBLE_W:
                loads_w[place] = min(total_w - used_w, load.most_w)

    def _relay_w(self, place: int, load: DumpLoad, worth: bool, most_w: float) -> float:
        possible = 0 < load.most_w <= most_w
        if place in self._relays:
            self._relays[place] &= possible
        elif worth and possible:
            self._relays[place] = True
        return load.most_w if self._relays.get(place) else 0.0


def _differ(one: Shares, other: Shares) -> bool:
    if (one.solar_cap_w is None) != (other.solar_cap_w is None):
        return True
    first, second = ((each.solar_cap_w or 0.0, *each.dump_loads_w) for each in (one, other))
    return len(first) != len(second) or math.dist(first, second) > NEGLIGIBLE_W
