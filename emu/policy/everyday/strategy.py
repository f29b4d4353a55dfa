"""The everyday policy at work: look up a target each slot, and hold the whole meter there."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from random import Random
from typing import Annotated

import numpy as np
from pydantic import Field

from emu.clamp import clamp
from emu.config import Config
from emu.config.policy import USUAL_PRIVACY
from emu.control.interval_balance import IntervalBalance
from emu.control.limits import NEGLIGIBLE_W, Limits
from emu.control.messages import Snapshot
from emu.control.order import NO_ORDER, ChargeGoal
from emu.control.strategy import (
    STILL_LEARNING,
    AwayOutlook,
    Means,
    PlannedSlot,
    PowerRequest,
    Slot,
    Strategy,
)
from emu.policy.everyday.excluded import ExcludedLoads, excluded_in
from emu.policy.everyday.load_forecast import BIN_S, MEMORY_DAYS
from emu.policy.everyday.noise import Noise
from emu.policy.everyday.planner import Planner
from emu.policy.everyday.register_noise import RegisterNoise
from emu.policy.everyday.solar_forecast import Clearness
from emu.policy.everyday.stand_in import StandIn
from emu.policy.everyday.table import Table
from emu.policy.everyday.targets import SELF_CONSUMPTION
from emu.saved import Memory, Saved
from emu.schedule import DAY_S, QUARTER_S
from emu.series import History
from emu.tariff import Forecast

CARRIED_HOURS = 8  # noise and delay go by the mean load, or one that the battery carries this long
EXPORT_NOISE_SHARE = 0.6  # the sun already moves an export about
REPAYING_MARGIN_W = 100  # to pay back right up to the limit on export would throttle solar power
PEAK_GUARD_SHARE = 1 / 3
TRICKLE_W = 25  # a battery that may do no more than this is at its end, and is left to sleep


@dataclass
class SavedPrivacy(Saved, name="privacy"):
    chosen: Annotated[float, Field(ge=0, le=10)]
    configured: float  # when it was chosen


class EverydayStrategy(Strategy):
    keeps_awake = False

    def __init__(
        self, config: Config, random: Random, forecast: Forecast, executor: Executor | None = None
    ) -> None:
        self._config, self._limits = config, Limits.of(config)
        self._configured_privacy = config.policy.privacy
        self._planner = Planner(config, forecast, executor, random)
        self._excluded = ExcludedLoads(config)
        self._forecast, self._stand_in = forecast, StandIn(config, self._planner, forecast, random)
        self._export_costs = False  # in this quarter of an hour, where emu may curtail
        self._clearness = Clearness()
        self._noise = Noise(random)
        self._register_noise = RegisterNoise(config.policy, self._limits, random)
        self._balance = IntervalBalance(config.policy.interval_s)
        self._trickle_w = TRICKLE_W + config.battery.awake_loss_w
        self._export_cap_w = config.limits.export_cap_w
        self._awake = False
        self._order = NO_ORDER
        self._slot: Slot | None = None
        self._target = self._held = SELF_CONSUMPTION  # in this slot, and in the one before
        self._quarter = math.nan
        self._used: tuple[Table, int] | None = None  # and its slot
        self._noise_share = self._noise_w = 0.0
        self._planned: tuple[PlannedSlot, ...] | None = None

    @property
    def learning(self) -> bool:
        return not self._planner.load.ready

    @property
    def cause(self) -> str:
        if self.learning:
            return STILL_LEARNING
        if self._planner.failed:
            return "a new plan could not be made"
        if cause := self._planner.forecast_check.cause:
            return f"solar.forecast: {cause}"
        return self._register_noise.cause

    @property
    def intent(self) -> str:
        return self._target.in_words

    @property
    def privacy(self) -> float:
        return self._config.policy.privacy

    def set_privacy(self, privacy: float) -> None:
        policy = self._config.policy.model_copy(update={"privacy": privacy})
        self._config = self._config.model_copy(update={"policy": policy})
        self._register_noise.policy = policy
        self.keep_to(self._limits)
        self._planner.forget_table()

    def learn(self, history: History) -> None:
        recent_s = (float(history.end_s[-1]) - 4 * MEMORY_DAYS * DAY_S, math.inf)
        means = history.within([recent_s]).means(BIN_S)
        solar_w = [None] * len(means.end_s) if means.solar_w is None else means.solar_w.tolist()
        house_w = (means.house_w + self._config.battery.awake_loss_w).tolist()
        excluded_w = excluded_in(self._config, means)
        away = [False] * len(house_w) if means.away is None else (means.away > 0).tolist()
        for row, end_s in enumerate(means.end_s.tolist()):
            self._observe(end_s, BIN_S, house_w[row], excluded_w[row], solar_w[row], away[row])
        self._planner.forget_table()
        self._stand_in.forget()

    def _observe(
        self,
        end_s: float,
        length_s: float,
        house_w: float,
        excluded_w: float,
        solar_w: float | None,
        away: bool,
    ) -> None:
        self._planner.observe(end_s, length_s, house_w - excluded_w, solar_w, away)
        if not away:
            self._planner.observe_excluded(end_s, length_s, excluded_w)
            if self._config.away:
                self._stand_in.observe(end_s, length_s, house_w - excluded_w + (solar_w or 0.0))

    def away_outlook(self, wall_s: float, means: Means) -> AwayOutlook | None:
        return self._stand_in.outlook(wall_s, means)

    def stand_in_w(self, wall_s: float) -> float:
        return self._stand_in.load_w(wall_s)

    def keep_to(self, limits: Limits) -> None:
        self._limits, self._export_cap_w = limits, limits.max_export_w
        self._register_noise.keep_to(limits)
        self._planner.plan_for(limits.applied_to(self._config))

    def plan(self, slot: Slot) -> None:
        planner = self._planner
        excluded_w = self._excluded.end_slot(slot.start_s, slot.watched_s)
        if slot.house_w is not None:
            watched_s = min(slot.watched_s, BIN_S)
            self._observe(slot.wall_s, watched_s, slot.house_w, excluded_w, slot.solar_w, slot.away)
            planner.check_forecast(slot.wall_s, watched_s, slot.solar_w)
            table = planner.table
            at = table.slot_at(slot.wall_s - watched_s / 2) if table else None
            if table and at is not None and slot.solar_w is not None:
                self._clearness.observe(watched_s, slot.solar_w, table.problem.solar_w[at])
        if slot.fresh:
            planner.delay.restart()
            if planner.peak:
                planner.peak.month.pause()
            self._balance.forgive()
            self._register_noise.restart()
        solved = planner.collect()
        planner.review(slot.wall_s, slot.energy_wh)
        planner.refresh(slot.wall_s)
        # On the meter's own beat, so that the moment of a change says nothing more.
        if slot.wall_s // QUARTER_S != self._quarter:
            self._quarter, self._held = slot.wall_s // QUARTER_S, self._target
            self._noise_share = self._noise.next_share()
            self._slot = slot
            self._choose(slot)
        elif solved and self._slot:
            self._choose(self._slot)

    def require(self, reason: str, goal: ChargeGoal | None) -> None:
        """Have at least so much charge by such a time. None drops the goal with this reason."""
        self._planner.require(reason, goal)

    def _follow_news(self, now: Snapshot) -> None:
        """New prices, a new forecast or a new goal do not wait for the next slot."""
        planner, table, wall_s = self._planner, self._planner.table, now.wall_s
        if planner.peak:
            planner.peak.month.read(wall_s, now.meter_w)
        if now.order != self._order:
            self._order = now.order
            self.require("override", now.order.charge)
            self.require("override's reserve", now.order.reserve)
        planner.collect()
        if planner.has_news(wall_s):
            planner.refresh(wall_s)
        if planner.table is not table and self._slot:
            self._choose(self._slot)

    def _choose(self, slot: Slot) -> None:
        table, self._planned = self._planner.table, None
        at = table.slot_at(slot.wall_s) if table else None
        if self._config.curtails:
            sell = self._forecast.prices(np.array([self._quarter * QUARTER_S]), QUARTER_S)[1]
            self._export_costs = bool(sell[0] < 0)
        if table is None or at is None:
            self._target = SELF_CONSUMPTION
            return

        floor_wh, ceiling_wh = usable_wh = table.problem.usable_wh
        size_w = min(table.mean_load_w, (ceiling_wh - floor_wh) / CARRIED_HOURS)
        # Only as one of the table's slots begins, unless the table is new.
        # The plan does not know of the noise or the delay. Where a battery that runs empty would
        # raise the month's peak, neither may draw on the last of the charge.
        low = slot.energy_wh < floor_wh + PEAK_GUARD_SHARE * (ceiling_wh - floor_wh)
        guarded = low and table.problem.peak_w < math.inf
        if (table, at) != self._used:
            sky = self._clearness.chances(table.peak_solar_w)
            energy_wh = slot.energy_wh
            if table.problem.least_wh is None and not guarded:  # a goal is for the true charge
                energy_wh = self._planner.delay.look_up_wh(energy_wh, usable_wh, size_w)
            self._target = table.choose(at, energy_wh, sky, self._held)
            self._used = table, at
        size_w *= EXPORT_NOISE_SHARE if self._target.min_grid_w else 1
        privacy = self._config.policy.privacy / USUAL_PRIVACY
        share = abs(self._noise_share) if guarded else self._noise_share
        self._noise_w = share * size_w * math.sqrt(privacy)

    def demand_w(self, now: Snapshot) -> float:
        return self._aim_w(now)[1]

    def _aim_w(self, now: Snapshot) -> tuple[float, float]:
        """The meter's target, and the battery power that gives it."""
        house_w, solar_w, target = now.house_w or 0.0, now.solar_w or 0.0, self._target
        excluded_w = self._excluded.power_w
        grid_w = self._grid_w(max(solar_w - excluded_w, 0.0) if excluded_w else solar_w)
        if (bought_w := excluded_w - max(solar_w, 0.0)) <= 0:
            return grid_w, target.battery_w(house_w, grid_w)
        # Under a limit the battery may have to carry all the rest, but it never feeds that load.
        grid_w = max(min(grid_w + bought_w, target.max_grid_w), bought_w)
        return grid_w, max(target.battery_w(house_w, grid_w), min(bought_w - house_w, 0.0))

    def _grid_w(self, solar_w: float) -> float:
        target = self._target
        grid_w = target.grid_w(solar_w)
        # Not across zero: to import and export this much would cost real money.
        grid_w += clamp(self._noise_w, -abs(grid_w), abs(grid_w))
        return clamp(grid_w, 0.0 if self._export_costs else target.min_grid_w, target.max_grid_w)

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        self._follow_news(now)
        if now.house_w is None:
            return PowerRequest(0.0, 0.0)
        self._excluded.note(now.monotonic_s, now.house_w + (now.solar_w or 0.0), now.excluded_w)
        self.excluded_w, notice_s = self._excluded.power_w, self._excluded.large.due_s
        target, (grid_w, demand_w) = self._target, self._aim_w(now)
        min_w, max_w = self._worth_waking_w(min_w, max_w)
        wanted_w = clamp(demand_w, min_w, max_w)
        self._awake, unmet_w = wanted_w != 0, demand_w - wanted_w
        min_grid_w = 0.0 if self._export_costs else -math.inf
        if not target.hides:
            self._balance.forgive()
            self._register_noise.restart()
            return PowerRequest(
                wanted_w, now.house_w + wanted_w, notice_s, hides=False, min_grid_w=min_grid_w
            )
        limited = abs(unmet_w) > NEGLIGIBLE_W
        room_w = (min_w - wanted_w, max_w - wanted_w)
        crossing_w = self._register_noise.step(now, grid_w, room_w, limited)
        target_w, correction_w = grid_w + crossing_w, 0.0
        if self._config.policy.privacy:  # at 0, the owner wants the lowest bill and nothing else
            correction_w = self._balance.correction_w(now, target_w, limited)
            least_w = room_w[0] - crossing_w
            if now.solar_w:
                least_w = max(least_w, min(0, REPAYING_MARGIN_W - self._export_cap_w - target_w))
            correction_w = clamp(correction_w, least_w, room_w[1] - crossing_w)
        wake_s = min(self._register_noise.wake_s, self._balance.wake_s, notice_s)
        command_w = wanted_w + crossing_w + correction_w
        return PowerRequest(
            command_w,
            target_w,
            wake_s,
            unmet_w=unmet_w,
            grid_w=target_w + correction_w,
            min_grid_w=min_grid_w + min(crossing_w + correction_w, 0.0),
        )

    def _worth_waking_w(self, min_w: float, max_w: float) -> tuple[float, float]:
        if min_w == max_w:  # an override leaves no choice
            return min_w, max_w
        # Once awake, its own loss has already come off the room under a limit on import. To count
        # that twice would send it back to sleep, and so on for ever.
        least_charge_w = TRICKLE_W if self._awake else self._trickle_w
        return min_w if -min_w > self._trickle_w else 0.0, max_w if max_w > least_charge_w else 0.0

    def planned(self) -> tuple[PlannedSlot, ...]:
        table, slot = self._planner.table, self._slot
        if self._planned is None and table and slot:
            at, sky = table.slot_at(slot.wall_s), self._clearness.chances(table.peak_solar_w)
            if at is not None:
                self._planned = table.expected_day(at, slot.energy_wh, sky, self._target)
        return self._planned or ()

    def remember(self) -> Memory:
        privacy = SavedPrivacy(self.privacy, self._configured_privacy).memory()
        memory = privacy | self._planner.remember() | self._register_noise.remember()
        return memory | self._stand_in.remember()

    def recall(self, memory: Memory) -> None:
        saved = SavedPrivacy.within(memory)
        if saved and saved.configured == self._configured_privacy:
            self.set_privacy(saved.chosen)
        self._planner.recall(memory)
        self._register_noise.recall(memory)
        self._stand_in.recall(memory)
