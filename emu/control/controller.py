"""Algorithm 1 once a slot, and on every reading the fast loop that holds the meter at the target.

The controller keeps the time, the charge and the limits; a `Strategy` chooses the power.
"""

import math
from dataclasses import dataclass

from emu.clamp import clamp
from emu.config import Config
from emu.control.bounds import PowerBounds
from emu.control.disguise import Disguise
from emu.control.dispatcher import NO_SHARES
from emu.control.estimator import Estimator, SocRange
from emu.control.limits import NEGLIGIBLE_W, Limits
from emu.control.messages import Decision, Limit, Snapshot
from emu.control.strategy import Slot, Strategy
from emu.saved import Memory, Saved
from emu.schedule import QUARTER_S

MAX_OVERRUN_S = 1800  # past a window's end, for a run or a decoy that is under way
# If the wall clock stalls or is set back, a slot still ends, and its limits hold until then.
SLOT_GRACE_S = 2
# The charge bounds the power as if it were held for a while. Near an end of the battery a long slot
# would cut it too much, so there the bounds are fixed for less time, down to this.
SHORTEST_BOUNDS_S = 60


@dataclass
class SavedLoss(Saved, name="loss"):
    loss_wh: float


class _SlotMeans:
    """The mean readings of one slot."""

    def __init__(self, appliance_count: int) -> None:
        self.duration_s = 0.0
        self.appliance_ws = [0.0] * appliance_count
        self.house_ws: float | None = 0.0
        self.solar_ws: float | None = None
        self.away = False

    def add(self, held: Snapshot, duration_s: float) -> None:
        self.duration_s += duration_s
        self.away |= held.away_until_s is not None
        for place, watts in enumerate(held.appliance_w):
            self.appliance_ws[place] += watts * duration_s
        if held.house_w is None:
            self.house_ws = None
        elif self.house_ws is not None:
            self.house_ws += held.house_w * duration_s
        if held.solar_w is not None:
            self.solar_ws = (self.solar_ws or 0.0) + held.solar_w * duration_s

    def result(self) -> tuple[tuple[float, ...] | None, float | None, float | None, float]:
        duration_s = self.duration_s
        if not duration_s:
            return None, None, None, 0.0
        house_w = None if self.house_ws is None else self.house_ws / duration_s
        solar_w = None if self.solar_ws is None else self.solar_ws / duration_s
        return tuple([ws / duration_s for ws in self.appliance_ws]), house_w, solar_w, duration_s


class Controller:
    def __init__(self, config: Config, strategy: Strategy) -> None:
        self._battery = battery = config.battery.build()
        self.strategy = strategy
        self._schedule = config.schedule()
        self._slot_s = config.policy.slot_s
        self.estimator = Estimator(battery, config.battery.initial_soc_pct)
        self._bounds = PowerBounds(battery, Limits.of(config))
        self._awake_loss_w = config.battery.awake_loss_w
        self.loss_wh = self._slot_loss_wh = 0.0  # in all, while the controller had the battery
        self._in_flight_w = (0.0, 0.0)
        self.disguise = Disguise(config, strategy) if config.away or config.curtails else None
        self.pause()

    def pause(self) -> None:
        """Say that commands or readings have stopped. The next step starts afresh."""
        self._last: Snapshot | None = None
        self._means = _SlotMeans(0)
        self._slot_number = math.nan
        self._slot_deadline_s = -math.inf
        self._bounded_s, self._bounds_hold_s = -math.inf, 0.0  # when, and for how long
        self._in_window = self._steering = self._listening = self._awake = False
        self._closed_s = -math.inf
        if self.disguise:
            self.disguise.pause()

    def set_soc(self, soc_pct: float) -> None:
        self.estimator.set_soc(soc_pct)
        self._slot_deadline_s = -math.inf  # the slot's limits no longer hold

    def remember(self) -> Memory:
        """What should outlive a restart. It tells decoys from real runs, so keep it private."""
        memory = self.strategy.remember() | self.estimator.remember()
        memory |= self.disguise.remember() if self.disguise else {}
        return memory | SavedLoss(self.loss_wh).memory()

    def recall(self, memory: Memory) -> None:
        self.estimator.recall(memory)
        if saved := SavedLoss.within(memory):
            self.loss_wh = max(0.0, saved.loss_wh)
        self.strategy.recall(memory)
        if self.disguise:
            self.disguise.recall(memory)

    def step(self, now: Snapshot) -> Decision:
        last, now_s, estimator = self._last, now.monotonic_s, self.estimator
        loss_wh = estimator.note(now_s, now.battery_w, now.soc_pct)
        if last is not None and now_s > last.monotonic_s:
            if self._steering:
                self._slot_loss_wh += loss_wh
                self.loss_wh += loss_wh
            if self._awake:
                self.loss_wh += self._awake_loss_w * (now_s - last.monotonic_s) / 3600
            if self._listening:
                self._means.add(last, now_s - last.monotonic_s)
        disguise = self.disguise
        self._last = shown = disguise.shown(now) if disguise else now
        if now.limits and now.limits != self._bounds.limits:
            self._keep_to(now.limits)
        soc = estimator.soc_range(self._bounds.limits)
        slot_number, into_slot_s = divmod(now.wall_s, self._slot_s)
        if slot_number != self._slot_number or now_s >= self._slot_deadline_s:
            self._slot_number = slot_number
            self._begin_slot(now, soc, self._slot_s - into_slot_s)
        wake_s = now_s + self._slot_s - into_slot_s

        battery_w = target_w = grid_w = None
        decoy, limit, shares = False, None, NO_SHARES
        unmet_w = min_w = max_w = 0.0
        if self._steering:
            if self._bounds_are_stale(now):
                self._fix_bounds(now, soc)
            min_w, max_w = self._bounds.bounds_w(soc, now.house_w)
            left_w = now.order.narrowed_w((min_w, max_w), soc[0], now.house_w)
            if disguise:
                request = disguise.steer(now, shown, soc, self._bounds)
                shares = disguise.dispatcher.shares
            else:
                request = self.strategy.steer(now, *left_w)
            if self._in_window or self._overruns(now):
                battery_w = clamp(request.battery_w, *left_w) + 0.0
                if math.isnan(battery_w):
                    battery_w = 0.0
                target_w, decoy, wake_s = (
                    request.target_w,
                    request.decoy,
                    min(wake_s, request.wake_s),
                )
                unmet_w = request.unmet_w + request.battery_w - battery_w
                if abs(unmet_w) > NEGLIGIBLE_W:
                    limit = self._binding(now, soc, battery_w, unmet_w)
                elif request.hides:
                    unmet_w, grid_w = 0.0, request.grid_w
                else:
                    unmet_w, limit = now.house_w or 0.0, Limit.SAVINGS
                if battery_w and self._bounds_hold_s < self._slot_s:
                    wake_s = min(wake_s, self._bounded_s + self._bounds_hold_s)
                least_w, most_w = self._in_flight_w
                if not least_w <= battery_w <= most_w:
                    self._in_flight_w = (min(least_w, battery_w), max(most_w, battery_w))
            else:
                self._steering = False
        elif not self._listening:
            # No further than the next quarter of an hour, when the zone's offset may change.
            wake_s = max(wake_s, now_s + min(self._rest_s(now), -now.wall_s % QUARTER_S))
        self._awake = battery_w is not None and (battery_w != 0 or self.strategy.keeps_awake)
        return Decision(
            battery_w,
            wake_s,
            self._listening,
            target_w,
            decoy,
            self.strategy.belief,
            estimator.soc_pct,
            abs(unmet_w),
            limit,
            grid_w,
            (min_w, max_w),
            self._awake,
            *(NO_SHARES if battery_w is None else shares),
        )

    def _binding(self, now: Snapshot, soc: SocRange, battery_w: float, unmet_w: float) -> Limit:
        if (ordered_w := now.order.wanted_w(now.house_w)) is not None:
            unmet_w = ordered_w - battery_w
        if abs(unmet_w) <= NEGLIGIBLE_W or (unmet_w < 0 and soc[0] <= now.order.floor_pct):
            return Limit.OVERRIDE
        return self._bounds.binding(soc, now.house_w, unmet_w)

    def _demand_w(self, now: Snapshot) -> float:
        ordered_w = now.order.wanted_w(now.house_w)
        if ordered_w is None and self.disguise:
            ordered_w = self.disguise.demand_w
        return self.strategy.demand_w(now) if ordered_w is None else ordered_w

    def _keep_to(self, limits: Limits) -> None:
        self._bounds, self._bounds_hold_s = PowerBounds(self._battery, limits), 0.0
        self.strategy.keep_to(limits)
        if self.disguise:
            self.disguise.keep_to(limits)

    def _bounds_are_stale(self, now: Snapshot) -> bool:
        held_s = self._bounds_hold_s
        if held_s < self._slot_s and now.monotonic_s >= self._bounded_s + held_s:
            return True
        return held_s > SHORTEST_BOUNDS_S and self._bounds.soc_denies(self._demand_w(now))

    def _fix_bounds(self, now: Snapshot, soc: SocRange) -> None:
        hold_s = float(self._slot_s)
        if hold_s > SHORTEST_BOUNDS_S:
            lasts_s = self._bounds.lasts_s(soc, self._demand_w(now))
            hold_s = clamp(0.8 * lasts_s, SHORTEST_BOUNDS_S, hold_s)
        least_w, most_w = self._in_flight_w
        in_flight_w = (min(least_w, now.battery_w), max(most_w, now.battery_w))
        self._bounds.plan(soc, hold_s + SLOT_GRACE_S, in_flight_w)
        # After a short while, older commands may still be on the way.
        if now.monotonic_s - self._bounded_s >= min(self._slot_s, SHORTEST_BOUNDS_S) / 2:
            self._in_flight_w = (0.0, 0.0)
        self._bounded_s, self._bounds_hold_s = now.monotonic_s, hold_s

    def _overruns(self, now: Snapshot) -> bool:
        return now.monotonic_s - self._closed_s < MAX_OVERRUN_S and self.strategy.unfinished(now)

    def _rest_s(self, now: Snapshot) -> float:
        """How long until the strategy wants to see slots again."""
        return self._schedule.until_open_s(now.wall_s) - self.strategy.warm_up_s

    def _begin_slot(self, now: Snapshot, soc: SocRange, length_s: float) -> None:
        now_s, place = now.monotonic_s, self._schedule.place(now.wall_s)
        fresh = place is not None and not self._steering
        if self._in_window and place is None:
            self._closed_s = now_s
        self._in_window = place is not None
        self._steering |= self._in_window
        self._listening = self._steering or self._rest_s(now) <= 0

        self._slot_deadline_s = now_s + length_s + SLOT_GRACE_S
        if self._listening:
            energy_wh = self.estimator.energy_wh
            if now.soc_pct is None:  # it plans with the charge that is sure to be there
                energy_wh = max(soc[0], 0.0) / 100 * self._battery.capacity_wh
            if self.disguise:
                energy_wh -= self.disguise.surplus_wh
            known = (now_s, length_s, place, fresh, energy_wh, self._slot_loss_wh)
            self.strategy.plan(Slot(*known, *self._means.result(), now.wall_s, self._means.away))
        if self._steering:
            self._fix_bounds(now, soc)
        self._slot_loss_wh = 0.0
        self._means = _SlotMeans(len(now.appliance_w))
