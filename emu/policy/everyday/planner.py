"""Poses the everyday policy's problem, and has it solved in good time.

The problem
-----------
The meter shows a *target*, and the battery takes up the difference to the load. While it can, the
meter says nothing of the household. The load shows only when the battery is empty, full or at its
rated power. But a target cannot be held for ever, since the battery's charge sums up the
household's use, and the next target must answer that charge. So there are two leaks: hours in which
the load shows, and changes of target. Each gets a price, and the plan minimises, over two days,

    the bill + the battery's wear + price * hours that show + price * changes of target

That is a stochastic control problem, which `solver` solves by dynamic programming. Its state is the
charge, the sky (dull, middling or bright: a Markov chain) and the target now held. Its actions are
the few `targets`, on a fixed ladder that tells nothing of the home. The result is a `table` of
expected costs, in which each slot looks up its target at the true charge. So a surprise in the load
needs no new solve; only a new input does, or the passing of half a day.

What it rests on
----------------
`load_forecast` gives each slot's mean and spread. The solver takes slots as independent, which they
are not, so the spread is widened. `solar_forecast` gives the power under each sky, from a service
or from the last two weeks. Prices come from `emu.tariff`, flat wherever they would be a guess.

The prices of privacy
---------------------
Both are multiples of one *privacy weight*: `policy.privacy`, times the mean price, times the home's
size and its share of the usual savings (`privacy_weight`). So a setting costs every home a like
share of its savings. Two things then bend them. An hour is dearer where there is more *uncertainty*
whether the household is active. And with more *price variability* a change is cheaper, since an
attacker puts it down to the prices.

Beside the optimum
------------------
An optimal plan is a function of the charge, which an attacker could learn to invert. Three terms
blur it: `noise` on the target, a random *cost perturbation* that picks among plans of like cost,
and a `delay` of the answer to a busy or a quiet spell. benchmarks/ablation.py measures what each
term gains.

Constraints
-----------
The owner's limits bound each action. `goals` put a high price on too little charge at a given time.
A peak tariff is a further limit on import, which `peak_limit` moves through the month. Where an
`excluded` load often takes the room under either limit, charging costs more, so it is done before.
"""

import logging
import math
from concurrent.futures import Executor, Future
from dataclasses import replace
from random import Random

import numpy as np

from emu.config import Config
from emu.config.policy import USUAL_PRIVACY
from emu.control.limits import Limits
from emu.control.order import ChargeGoal
from emu.policy.everyday import targets
from emu.policy.everyday.delay import Delay
from emu.policy.everyday.excluded import ExcludedForecaster
from emu.policy.everyday.goals import ChargeGoals
from emu.policy.everyday.load_forecast import BIN_S, LoadForecast, LoadForecaster
from emu.policy.everyday.noise import CostPerturbation
from emu.policy.everyday.peak_limit import PeakLimit, daily_costs, under_peak
from emu.policy.everyday.privacy_weight import SavingsShare, mean_price, size
from emu.policy.everyday.solar_forecast import ForecastCheck, SolarForecaster, sky_transitions
from emu.policy.everyday.solver import Problem
from emu.policy.everyday.table import Table
from emu.policy.everyday.targets import Target
from emu.saved import Memory
from emu.schedule import QUARTER_S
from emu.series import Floats
from emu.tariff import Forecast
from emu.tariff.bill import wear_price

HORIZON_S = 48 * 3600
SOLVE_EVERY_S = 12 * 3600
# The solver takes slots as independent, but a busy hour is mostly followed by another.
SPREAD_WIDENING = 1.5
# At the usual privacy, in kWh at the mean price: an hour of the load showing, and a new target.
SHOWING_KWH, CHANGE_KWH = 0.19, 0.045
STEEP_SHARE = 0.004  # of the price, for an import as high as the mean load
HOLDING_SHARE = 0.008  # of the price, for each hour that a kWh is stored
# Where prices move, the target's moves are mostly their doing, and tell that much less. They also
# blur, a little, an hour in which the load shows.
VARIABILITY_WEIGHT = 20
EXPORT_MARGIN_W = 150  # right at its limit on export, an inverter begins to throttle solar power
LEAST_CHANGE_KWH = 0.0003  # so that equal targets do not take turns
SHORTFALL_PRICES = 20  # a kWh short of a goal costs this many times the highest price
PEAK_STEP = 0.02  # a smaller move of the peak's limit waits for the next solve

Solved = tuple[Table, dict[float, float]]  # with what a day costs under each limit that was tried

log = logging.getLogger(__name__)


class Planner:
    """Without an `executor` it solves at once, which only a simulation can afford."""

    def __init__(
        self,
        config: Config,
        forecast: Forecast,
        executor: Executor | None,
        random: Random | None = None,
    ) -> None:
        self.load, self.solar, self.savings = LoadForecaster(), SolarForecaster(), SavingsShare()
        self.delay = Delay(math.sqrt(config.policy.privacy / USUAL_PRIVACY))
        self.forecast_check = ForecastCheck()
        self.excluded = ExcludedForecaster()
        self.table: Table | None = None
        self.failed = False  # the last solve
        self.away = False  # in the last interval; nothing is then learnt of the household
        self._config = config
        self._schedule = config.schedule()
        self._forecast = forecast
        self._executor = executor
        self._solving: Future[Solved] | None = None
        random = random or Random()
        self._perturbation = CostPerturbation(random)
        self.goals = ChargeGoals(random)
        self.peak = config.tariff.peak and PeakLimit(config.tariff.peak, self._schedule)
        self._peak_w = math.inf  # in the last problem
        self._energy_wh = config.usable_wh[1]
        self._posed_s, self._revision = -math.inf, -1
        self._submitted_s = math.inf

    def observe(
        self,
        end_s: float,
        length_s: float,
        house_w: float,
        solar_w: float | None,
        away: bool = False,
    ) -> None:
        """Learn from the means of an interval that is no longer than a half hour."""
        middle_s, self.away = end_s - length_s / 2, away
        local_s, load_w = self._schedule.local_s(middle_s), house_w + (solar_w or 0.0)
        if self.load.ready:
            self.delay.observe(length_s, self.load.unusual_activity(local_s, load_w))
        if not away:
            self.load.observe(local_s, length_s, load_w)
        self.solar.observe(middle_s, length_s, solar_w or 0.0)

    def observe_excluded(self, end_s: float, length_s: float, power_w: float) -> None:
        self.excluded.observe(self._schedule.local_s(end_s - length_s / 2), length_s, power_w)

    def check_forecast(self, end_s: float, length_s: float, solar_w: float | None) -> None:
        """Hold the solar forecast against an interval that has just been measured."""
        if self._config.solar.forecast:
            before = self.forecast_check.cause
            forecast_w = self._forecast.solar_w(np.array([end_s - length_s]), length_s)
            self.forecast_check.observe(length_s, solar_w, float(forecast_w[0]))
            if self.forecast_check.cause != before:
                self.forget_table()

    def require(self, reason: str, goal: ChargeGoal | None) -> None:
        """Plan for this goal, in place of any with the same reason. None drops that one."""
        if self.goals.require(reason, goal):
            self.forget_table()

    def review(self, wall_s: float, energy_wh: float) -> None:
        """See, as a slot begins, whether the goals or the peak's limit have changed."""
        self._energy_wh, config = energy_wh, self._config
        news = self.goals.review(config, wall_s, 100 * energy_wh / config.battery.capacity_wh)
        if news or self._peak_moved(wall_s):
            self.forget_table()

    def _peak_moved(self, wall_s: float) -> bool:
        limit_w = self.peak.limit_w(wall_s) if self.peak else math.inf
        return not math.isclose(limit_w, self._peak_w, rel_tol=PEAK_STEP)

    def has_news(self, wall_s: float) -> bool:
        """Whether an input has changed since the last problem was posed. Cheap for each step."""
        self._forecast.advance(wall_s)
        return self._forecast.revision != self._revision or self._posed_s == -math.inf

    def plan_for(self, config: Config) -> None:
        """The same config with other limits or privacy, for the plan from the next slot on."""
        if config != self._config:
            self._config, self._posed_s = config, self._posed_s - SOLVE_EVERY_S
            self.delay.strength = math.sqrt(config.policy.privacy / USUAL_PRIVACY)

    def forget_table(self) -> None:
        """Have the next `refresh` solve anew."""
        self._posed_s = -math.inf

    def refresh(self, wall_s: float) -> None:
        """Start a solve if there is news, or the table is getting old."""
        if self._solving and wall_s - self._submitted_s > BIN_S:
            self.failed = True
        current = not self.has_news(wall_s) and 0 <= wall_s - self._posed_s < SOLVE_EVERY_S
        if (current and not self.failed) or self._solving or not self.load.ready:
            return
        self._posed_s, self._revision = wall_s, self._forecast.revision
        problem = self.problem(wall_s)
        self._peak_w = self.peak.limit_w(wall_s) if self.peak else math.inf
        job = (problem, self._peak_w, self.peak.to_try_w(problem) if self.peak else [])
        if self._executor is None:
            self._adopt(_solve(*job))
            return
        self._submitted_s = wall_s
        try:
            self._solving = self._executor.submit(_solve, *job)
        except RuntimeError as error:  # no thread is to be had
            self._solving = Future()
            self._solving.set_exception(error)

    def collect(self) -> bool:
        """Take up a solve that has ended. Whether that gave a new table."""
        if self._solving is None or not self._solving.done():
            return False
        solved, self._solving = self._solving, None
        try:
            self._adopt(solved.result())
        except Exception as error:
            if not self.failed:
                log.warning("A new plan could not be made (%s)", type(error).__name__)
            self.failed = True
        else:
            self.failed = False
        return not self.failed

    def _adopt(self, solved: Solved) -> None:
        self.table, costs = solved
        if not self.away:
            self.savings.note(self.table)
        if self.peak and costs:
            self.peak.note(costs)
            if self._peak_moved(self._posed_s):
                self.forget_table()

    def remember(self) -> Memory:
        memory = self.load.remember() | self.solar.remember() | self.savings.remember()
        memory |= self.excluded.remember()
        return memory | self.goals.remember() | (self.peak.remember() if self.peak else {})

    def recall(self, memory: Memory) -> None:
        for part in (self.load, self.solar, self.savings, self.excluded, self.goals, self.peak):
            if part:
                part.recall(memory)
        self.forget_table()

    def problem(self, wall_s: float) -> Problem:
        config, limits = self._config, self._config.limits
        first_s = wall_s // BIN_S * BIN_S
        start_s = np.arange(first_s, first_s + HORIZON_S, QUARTER_S, dtype=np.float64)
        buy, sell = self._forecast.prices(start_s, QUARTER_S)
        if config.curtails:  # an export that would cost money is not made
            sell = sell.clip(0)
        slot_s = QUARTER_S
        if np.array_equal(buy[::2], buy[1::2]) and np.array_equal(sell[::2], sell[1::2]):
            slot_s, start_s, buy, sell = BIN_S, start_s[::2], buy[::2], sell[::2]
        load = self.load.forecast(self._schedule.local_times_s(start_s))
        given_w = self._forecast.solar_w(start_s, slot_s)
        if self.forecast_check.cause:
            given_w = np.full(len(start_s), np.nan)
        solar_w = self.solar.forecast_w(start_s, given_w)

        price = mean_price(buy, sell)
        size_w = max(float(np.abs(load.mean_w).mean()), 1.0)
        variability = 1 + VARIABILITY_WEIGHT * float(buy.std()) / price
        weight = price * size(config.usable_wh, load.mean_w) * self.savings.share(solar_w, buy)
        weight *= config.policy.privacy / USUAL_PRIVACY / variability**0.25
        wear, peak = wear_price(config), config.tariff.peak
        problem = Problem(
            start_s=first_s,
            slot_s=slot_s,
            battery=config.battery.build(),
            usable_wh=config.usable_wh,
            awake_loss_w=config.battery.awake_loss_w,
            max_import_w=limits.import_cap_w,
            max_export_w=limits.export_cap_w,
            battery_export_w=limits.battery_export_cap_w,
            targets=self._targets(load, solar_w, buy, sell),
            load_w=load.mean_w,
            load_spread_w=load.spread_w * SPREAD_WIDENING * math.sqrt(BIN_S / slot_s),
            solar_w=solar_w,
            sky_transitions=sky_transitions(solar_w, slot_s),
            import_price=buy,
            export_price=sell,
            left_over_price=max(0.0, float(buy.mean() + np.minimum(buy, sell).mean()) / 2 - wear),
            # Only in part: an evening out matters even where evenings are predictable.
            showing_per_hour=SHOWING_KWH * weight * (1 + 3 * load.uncertainty) / 4,
            per_change=max(CHANGE_KWH * weight / variability, LEAST_CHANGE_KWH * price),
            steep_import=STEEP_SHARE * weight / 1000 / size_w / variability**2,
            holding_price=HOLDING_SHARE * weight / variability * self._perturbation.at(start_s),
            wear_price=wear,
            charging_price=self._crowding(start_s, load.mean_w) * (buy.mean() - buy).clip(0),
            over_peak_price=peak.price_per_kwh if peak else 0.0,
        )
        return self._with_goals(problem)

    def _crowding(self, start_s: Floats, load_w: Floats) -> Floats:
        """The share of the charge planned for each slot that will have to be bought later."""
        config, local_s = self._config, self._schedule.local_times_s(start_s)
        limit_w = self.peak.limit_w(float(start_s[0])) if self.peak else math.inf
        room_w = min(limit_w, config.limits.import_cap_w) - load_w
        return self.excluded.crowding(local_s, room_w, Limits.of(config).max_charge_w)

    def _with_goals(self, problem: Problem) -> Problem:
        least_wh = self.goals.least_wh(problem, self._energy_wh)
        if least_wh is None:
            return problem
        reserve_wh, ceiling_wh = problem.usable_wh
        max_w = problem.battery.rated_bounds_w()[1]
        rungs_w = [*targets.ladder(max_w / 8, max_w / 2), max_w]
        quick = [targets.importing(watts, problem.max_import_w) for watts in rungs_w]
        quick += [targets.STORE_SOLAR, Target(min_w=max_w)]
        dearest = max(float(np.abs(problem.import_price).max()), problem.wear_price, 0.01)
        return replace(
            problem,
            usable_wh=(min(reserve_wh, self._energy_wh), ceiling_wh),
            reserve_wh=reserve_wh,
            least_wh=least_wh,
            shortfall_price=SHORTFALL_PRICES * dearest,
            targets=tuple(dict.fromkeys([*problem.targets, *quick])),
        )

    def _targets(
        self, load: LoadForecast, solar_w: Floats, buy: Floats, sell: Floats
    ) -> tuple[Target, ...]:
        """Only those that may be of use, since each adds to the time that a solve takes."""
        battery, limits = self._config.battery.build(), self._config.limits
        min_w, max_w = battery.rated_bounds_w()
        size_w = float(np.abs(load.mean_w).mean())
        least_w, peak_w = max(size_w / 5, 30), float((load.mean_w + load.spread_w).max())
        prices_move = np.ptp(buy) > 0 or np.ptp(sell) > 0
        surplus_w = float((solar_w[:, -1] - load.mean_w + load.spread_w).max())
        found = [targets.SELF_CONSUMPTION, targets.IDLE]

        rungs_w = targets.ladder(least_w, max(peak_w, max_w / 2) if prices_move else peak_w)
        if prices_move:
            rungs_w.append(max_w)  # the most that hides, however little the house uses
        found += [targets.importing(watts, limits.import_cap_w) for watts in rungs_w]

        rungs_w = []
        if solar_w.any():
            rungs_w += targets.ladder(least_w, float(solar_w.max()) / 2)
        elif load.mean_w.min() < 0:  # solar power that emu cannot read
            rungs_w += [-watts for watts in targets.ladder(least_w, surplus_w / 2)]
        if limits.battery_export_cap_w and sell.max() > min(buy.min(), 1.1 * sell.min()):
            rungs_w += [0.4 * min_w, 0.75 * min_w]
        most_w = max(0.0, limits.export_cap_w - EXPORT_MARGIN_W)
        found += [targets.exporting(watts, most_w) for watts in rungs_w]

        if prices_move:
            found += [targets.STORE_SOLAR, Target(min_w=max_w), Target(max_w=min_w)]
        return tuple(found)


def _solve(problem: Problem, peak_w: float, to_try_w: list[float]) -> Solved:
    return Table(under_peak(problem, peak_w)), daily_costs(problem, to_try_w)
