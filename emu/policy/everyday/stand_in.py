"""A household that stands in for the real one while that is away.

A mean day would be too regular, and a past day played again could be recognised. So each day is
pieced together from stretches of several real ones, each moved a little in time and in size. They
are days of about the same use, so that the new day is as quiet or as busy as real ones get.
"""

import math
from random import Random
from statistics import NormalDist

import numpy as np

from emu.config import Config
from emu.control.strategy import AwayOutlook, Means
from emu.policy.everyday.away_cost import FEWEST_DAYS, AwayCost, Season
from emu.policy.everyday.diary import DAYS, QUARTERS, Diary
from emu.policy.everyday.planner import Planner
from emu.saved import Memory
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats
from emu.tariff import Forecast

STRETCH_QUARTERS = (12, 32)
MOST_SHIFT_QUARTERS = 2
SIZE_SPREAD = 0.08
LIKE_YESTERDAY = 0.5  # the correlation of one day's use with the next
NEAR_DAYS = 2  # in the order of their use, to either side
SAME_KIND = 4  # a weekday is this much likelier to stand for a weekday, and so for weekends
SATURDAY = 2  # 1970 began on a Thursday


def _is_weekend(day: int) -> bool:
    return (day - SATURDAY) % 7 < 2


class StandIn:
    def __init__(self, config: Config, planner: Planner, forecast: Forecast, random: Random):
        self._diary = Diary()
        self._config, self._schedule = config, config.schedule()
        self._planner, self._forecast, self._random = planner, forecast, random
        self._busyness = 0.0  # in standard deviations
        self.forget()

    def observe(self, end_s: float, length_s: float, load_w: float) -> None:
        """Learn from the household itself."""
        parts = max(round(length_s / QUARTER_S), 1)
        for part in reversed(range(parts)):
            middle_s = end_s - (part + 0.5) * length_s / parts
            self._diary.observe(self._schedule.local_s(middle_s), length_s / parts, load_w)

    def remember(self) -> Memory:
        return self._diary.remember()

    def recall(self, memory: Memory) -> None:
        self._diary.recall(memory)
        self.forget()

    def forget(self) -> None:
        """Say that the habits have been replaced."""
        self._today = -1
        self._outlooks: dict[Means, AwayOutlook] = {}
        self._load_w: list[float] = []

    def outlook(self, wall_s: float, means: Means) -> AwayOutlook | None:
        if not self._planner.load.ready:
            return None
        self._turn_to(wall_s)
        if means not in self._outlooks:
            self._outlooks[means] = self._cost.outlook(means)
        return self._outlooks[means]

    def load_w(self, wall_s: float) -> float:
        """Call it only where there is an outlook."""
        self._turn_to(wall_s)
        self._load_w = self._load_w or self._cost.within_budget(self._new_day_w()).tolist()
        return self._load_w[int(self._schedule.local_s(wall_s) % DAY_S // QUARTER_S)]

    def _turn_to(self, wall_s: float) -> None:
        today = int(self._schedule.local_s(wall_s) // DAY_S)
        if today == self._today:
            return
        self.forget()
        self._today = today
        self._days, self._loads_w = self._diary.whole_days()
        if len(self._days) < FEWEST_DAYS:
            self._days = list(range(today - DAYS, today))
            self._loads_w = np.array([self._imagined_w(day) for day in self._days])
        start_s = wall_s // QUARTER_S * QUARTER_S + QUARTER_S * np.arange(QUARTERS, dtype=float)
        buy, sell = self._forecast.prices(start_s, QUARTER_S)
        ahead = round((self._schedule.local_s(wall_s) - wall_s) / QUARTER_S)
        solar_w = np.roll(self._planner.solar.past_days_w().repeat(2, axis=1), ahead, axis=1)
        prices = max(float(buy.mean()), 0.0), float(sell.clip(0).mean())
        self._cost = AwayCost(self._config, Season(self._loads_w, solar_w, *prices))

    def _imagined_w(self, day: int) -> Floats:
        """Until the diary has filled: a day with the forecast's mean and spread, hour by hour."""
        load = self._planner.load.forecast(day * DAY_S + QUARTER_S * (np.arange(QUARTERS) + 0.5))
        mean_w = load.mean_w.clip(1)
        spread = np.sqrt(np.log1p((load.spread_w / mean_w).clip(max=1) ** 2))
        draws = np.repeat([self._random.gauss(0, 1) for _ in range(24)], QUARTERS // 24)
        return np.asarray(mean_w * np.exp(spread * draws - spread**2 / 2))

    def _new_day_w(self) -> Floats:
        random, ranked = self._random, self._cost.affordable()
        self._busyness *= LIKE_YESTERDAY
        self._busyness += math.sqrt(1 - LIKE_YESTERDAY**2) * random.gauss(0, 1)
        rank = int(NormalDist().cdf(self._busyness) * len(ranked))
        near = ranked[max(rank - NEAR_DAYS, 0) : rank + NEAR_DAYS + 1]
        weekend = _is_weekend(self._today)
        load_w: list[float] = []
        last = -1
        while (start := len(load_w)) < QUARTERS:
            others = [row for row in near if row != last]
            weights = [SAME_KIND if _is_weekend(self._days[r]) == weekend else 1 for r in others]
            last = random.choices(others, weights)[0]
            shift = random.randint(-MOST_SHIFT_QUARTERS, MOST_SHIFT_QUARTERS)
            stretch_w = np.roll(self._loads_w[last], shift)[start:]
            size = random.lognormvariate(0, SIZE_SPREAD)
            load_w += (size * stretch_w[: random.randint(*STRETCH_QUARTERS)]).tolist()
        return np.array(load_w)
