"""Makes the meter of an empty house that of a household at home.

The policy is shown a home that does not exist. Its load is a *stand-in*'s, or the real one where
that is more. Its battery holds the *shadow charge*: what the real one would hold if that load were
real. Its panels are never capped, and it has no dump loads. Whatever meter the policy wants for
that home, the real battery makes. So the meter has a real day's chance and bad luck, and neither
leaving nor coming back changes its target.

The real battery thus gains a *surplus* over the shadow, which the `dispatcher` spends as it comes.
It waits in the battery only where tomorrow's sun can be curtailed for it, which spares burning.
What is left on return is curtailed, or slowly used.

Where the means cannot hide whole days, only the first hours are played, which may be an evening
out. Nothing is wasted until that proves true.
"""

import math
from dataclasses import dataclass

from emu.clamp import clamp
from emu.config import Config
from emu.control.bounds import PowerBounds
from emu.control.dispatcher import NO_SHARES, Dispatcher, Wanted
from emu.control.estimator import SocRange
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.control.strategy import AwayOutlook, PowerRequest, Strategy
from emu.saved import Figure, Memory, Saved, UnixTime
from emu.schedule import QUARTER_S

OUTING_S = 8 * 3600
SPEND_H = 0.5  # a surplus is spent over about this long
FADE_H = 96  # after the return, a whole battery's surplus is used up in this time
HEADROOM = 0.02  # of the capacity, kept free so that the battery can still even out a step
SHADOW_BOUNDS_S = 60


@dataclass
class SavedDisguise(Saved, name="disguise"):
    surplus_wh: Figure
    left_s: UnixTime | None
    usable_s: list[UnixTime]


class Disguise:
    def __init__(self, config: Config, strategy: Strategy) -> None:
        self.dispatcher = Dispatcher(config)
        self.surplus_wh = 0.0
        self.demand_w: float | None = None  # of the real battery, where it is not the policy's
        self._strategy, self._battery = strategy, config.battery.build()
        self._enabled = config.away is not None
        self._left_s: float | None = None
        self._outlook: AwayOutlook | None = None  # while the stand-in plays
        self._stand_in_w = self._load_w = self._added_w = self._gain_w = 0.0
        self._quarter = math.nan
        self._last_s: float | None = None
        self.keep_to(Limits.of(config))

    def keep_to(self, limits: Limits) -> None:
        self._bounds = PowerBounds(self._battery, limits)

    def pause(self) -> None:
        self._last_s, self._gain_w = None, 0.0
        self.dispatcher.pause()

    def outlook(self, wall_s: float) -> AwayOutlook | None:
        return self._strategy.away_outlook(wall_s, self.dispatcher.means(wall_s))

    def remember(self) -> Memory:
        return SavedDisguise(self.surplus_wh, self._left_s, self.dispatcher.usable_s).memory()

    def recall(self, memory: Memory) -> None:
        if self._enabled and (saved := SavedDisguise.within(memory)):
            self.surplus_wh, self._left_s = saved.surplus_wh, saved.left_s
            if len(saved.usable_s) == len(self.dispatcher.usable_s):
                self.dispatcher.usable_s = saved.usable_s

    def shown(self, now: Snapshot) -> Snapshot:
        """The home that the policy is to see. Call it first in each step."""
        self.dispatcher.note(now)
        away = now.away_until_s is not None
        if self._last_s is not None and (self._gain_w or self.surplus_wh):
            hours = (now.monotonic_s - self._last_s) / 3600
            self.surplus_wh += self._gain_w * hours
            if not away:
                faded_wh = self._battery.capacity_wh * hours / FADE_H
                self.surplus_wh -= clamp(self.surplus_wh, -faded_wh, faded_wh)
        self._last_s, self._gain_w = now.monotonic_s, 0.0
        if now.house_w is None:
            return now
        house_w = now.house_w - now.curtailed_w - sum([load.draws_w for load in now.dump_loads])
        solar_w = None if now.solar_w is None else now.solar_w + now.curtailed_w
        load_w = house_w + (solar_w or 0.0) - now.excluded_w
        self._cast(now, away, load_w)
        self._added_w = 0.0
        if self.playing:
            room_w = self._bounds.limits.max_import_w - house_w
            self._added_w = max(min(self._stand_in_w - load_w, room_w), 0.0)
        elif house_w == now.house_w:
            return now
        until_s = now.wall_s if self.playing else now.away_until_s  # nothing is learnt of it
        return now._replace(house_w=house_w + self._added_w, solar_w=solar_w, away_until_s=until_s)

    @property
    def playing(self) -> bool:
        return self._outlook is not None

    def _cast(self, now: Snapshot, away: bool, load_w: float) -> None:
        """The stand-in takes over from the last load, and hands back as its quarter ends."""
        quarter, leaving = now.wall_s // QUARTER_S, away and self._left_s is None
        if not away:
            self._left_s, self._load_w = None, load_w
        elif leaving:
            self._left_s = now.wall_s
        if quarter == self._quarter and not leaving:
            return
        self._quarter, self._outlook = quarter, None
        self.dispatcher.begin_quarter()
        if self._left_s is None or now.away_until_s is None:
            return
        outlook = self.outlook(now.wall_s)
        until_s = now.wall_s if now.away_until_s == math.inf else now.away_until_s
        outing = until_s - self._left_s <= OUTING_S
        if outlook and (outlook.hides_days or (outing and outlook.hides_outings)):
            self._outlook = outlook
            last_w = self._load_w if leaving else 0.0
            self._stand_in_w = last_w or self._strategy.stand_in_w(now.wall_s)
        else:
            self.surplus_wh = 0.0

    def steer(
        self, now: Snapshot, shown: Snapshot, soc: SocRange, bounds: PowerBounds
    ) -> PowerRequest:
        """The policy's request, turned into one for the real battery."""
        shadowed = self.playing or bool(self.surplus_wh)
        if shadowed:
            min_w, max_w = self._shadow_bounds_w(shown, soc)
        else:
            min_w, max_w = bounds.bounds_w(soc, shown.house_w)
        min_w, max_w = now.order.narrowed_w((min_w, max_w), self._shadow_soc(soc)[0], shown.house_w)
        request, self.demand_w = self._strategy.steer(shown, min_w, max_w), None
        if now.house_w is None or shown.house_w is None:
            self.dispatcher.pause()
            return request
        shadow_w = clamp(request.battery_w, min_w, max_w)
        meter_w, unsold_w = shown.house_w + shadow_w, 0.0
        if now.can_curtail:
            unsold_w = clamp(request.min_grid_w - meter_w, 0.0, max(shown.solar_w or 0.0, 0.0))
        # A new cap shows in the meter before the solar reading, and must not be dropped for that.
        if not (shadowed or unsold_w) and shown is now and self.dispatcher.shares == NO_SHARES:
            return request

        meter_w += unsold_w
        wanted, wake_s = Wanted(unsold_w=unsold_w), request.wake_s
        away = now.away_until_s is not None
        if shadowed:
            wanted = self._wanted(shown, shadow_w, meter_w, soc, bounds)._replace(unsold_w=unsold_w)
            self._follow(now, shadow_w, meter_w, (min_w, max_w))
            lasts_s = self._bounds.lasts_s(self._shadow_soc(soc), shadow_w)
            wake_s = min(wake_s, now.monotonic_s + max(lasts_s - SHADOW_BOUNDS_S, SHADOW_BOUNDS_S))
        wastes = not away or (self._outlook is not None and self._outlook.hides_days)
        self.dispatcher.share(now, wanted, switches=away and self.playing, wastes=wastes)
        self.demand_w = meter_w - now.house_w
        return request._replace(battery_w=self.demand_w, wake_s=min(wake_s, self.dispatcher.wake_s))

    def _shadow_soc(self, soc: SocRange) -> SocRange:
        surplus_pct = 100 * self.surplus_wh / self._battery.capacity_wh
        return soc[0] - surplus_pct, soc[1] - surplus_pct

    def _shadow_bounds_w(self, shown: Snapshot, soc: SocRange) -> tuple[float, float]:
        held_wh = max(soc[0] - self._bounds.limits.reserve_pct, 0) / 100 * self._battery.capacity_wh
        self.surplus_wh = min(self.surplus_wh, held_wh)
        shadow = self._shadow_soc(soc)
        self._bounds.plan(shadow, SHADOW_BOUNDS_S, (0.0, 0.0))
        return self._bounds.bounds_w(shadow, shown.house_w)

    def _wanted(
        self, shown: Snapshot, shadow_w: float, meter_w: float, soc: SocRange, bounds: PowerBounds
    ) -> Wanted:
        added_w, capacity_wh = self._added_w, self._battery.capacity_wh
        min_w, max_w = bounds.soc_bounds_w(soc)
        if self.playing:
            room_wh = ((bounds.limits.ceiling_pct - soc[1]) / 100 - HEADROOM) * capacity_wh
            max_w = min(max_w, room_wh * 3600 / QUARTER_S)
        # Of an order's power, only the shadow's part has been held to the grid's limits.
        order = shown.order._replace(power_w=shown.order.power_w and shadow_w)
        min_w, max_w = order.narrowed_w((min_w, max(min_w, max_w)), soc[0], shown.house_w)
        unspent_w = shadow_w + added_w  # what the real battery takes if nothing is spent
        overflow_w = unspent_w - max_w

        def spending_w(surplus_wh: float) -> float:
            # No faster than the shadow charges, so that the battery is not emptied for it.
            catching_up_w = clamp(surplus_wh / SPEND_H, -added_w, max(shadow_w, 0.0))
            return clamp(added_w + catching_up_w, overflow_w, unspent_w - min_w)

        waiting_wh = self._outlook.spare_solar_wh if self._outlook else 0.0
        lost_anyway_w = max(-bounds.limits.max_export_w - meter_w, 0.0)
        return Wanted(
            total_w=spending_w(self.surplus_wh),
            burnt_w=spending_w(self.surplus_wh - waiting_wh) - lost_anyway_w,
            spare_w=added_w + self.surplus_wh * 3600 / QUARTER_S,
            spare_to_burn_w=added_w + (self.surplus_wh - waiting_wh) * 3600 / QUARTER_S,
            charging_w=unspent_w,
            overflows=overflow_w > 0,
            most_w=unspent_w - min_w,
        )

    def _follow(
        self, now: Snapshot, shadow_w: float, meter_w: float, bounds_w: tuple[float, float]
    ) -> None:
        """What the meter misses of its target, the shadow misses too, and makes up later."""
        if self.playing and now.house_w is not None:
            least_w = -self._bounds.limits.max_export_w
            shadow_w += max(now.house_w + now.battery_w, least_w) - max(meter_w, least_w)
        stored_w = self._battery.stored_w
        self._gain_w = stored_w(now.battery_w) - stored_w(min(shadow_w, bounds_w[1]))
