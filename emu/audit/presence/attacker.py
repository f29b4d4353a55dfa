"""An attacker who has trained on this very home, and guesses when the house is active.

It knows the clock, the solar power and the prices exactly, and is judged only on days that it did
not learn from. That is more than a stranger has, so its scores err on the side of showing.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from emu.audit.presence.calendar import Calendar, mean, moving_mean
from emu.audit.presence.evidence import range_of, resamplings
from emu.audit.presence.findings import Scores
from emu.series import Floats

LEAST_DAYS = 14
FOLDS = 3
DAYS_TOGETHER = 2  # in one fold, since a night belongs to two days
LEVELS = 256  # of the attacker's confidence
# Of more than plenty of readings, it learns from two an hour. More teach it next to nothing.
PLENTY, MOST_PER_HOUR = 15_000, 2
LEAST_AUC_GAIN = 0.02  # from a meter with no battery; below it a leak is mostly noise


class PresenceAttacker:
    """All series are grids of the calendar. `active` is the truth, and NaN where unknown."""

    def __init__(self, calendar: Calendar, active: Floats, solar_w: Floats, price: Floats) -> None:
        self._calendar, self._solar_w, self._price = calendar, solar_w, price
        self._rows = np.flatnonzero(np.isfinite(active))
        self._truth = active.ravel()[self._rows].astype(int)
        dates, self._day = np.unique(self._rows // calendar.per_day, return_inverse=True)
        self._days = len(dates)
        self._fold = self._day // DAYS_TOGETHER % FOLDS

    @property
    def has_enough(self) -> bool:
        """Whether every fold has activity and quiet to learn from."""
        counts = np.bincount(self._fold * 2 + self._truth, minlength=2 * FOLDS)
        return self._days >= LEAST_DAYS and bool(counts.min() >= 10)

    def guesses(self, meter_w: Floats | None, both_ways_w: Floats | None = None) -> Floats:
        """Counts of intervals, by day, by truth and by confidence. None attacks with no meter.

        `both_ways_w` is what both registers counted in an interval, beside the net power.
        """
        if meter_w is None:
            return self._counts(self._blind_chance)
        marks = () if both_ways_w is None else self._of_both_registers(both_ways_w)
        chance = self._learn([*self._public(), *self._of_meter(meter_w), *marks])
        # On a few weeks the meter's accidents mislead the learner, so it may trust them less.
        mixes = (trust * chance + (1 - trust) * self._blind_chance for trust in (1, 0.6, 0.3, 0))
        return max(map(self._counts, mixes), key=lambda counts: float(_auc(counts.sum(axis=0))))

    @cached_property
    def _blind_chance(self) -> Floats:
        return self._learn(list(self._public()))

    def _learn(self, columns: list[Floats]) -> Floats:
        """For each interval, the chance of activity, as learnt from the other folds."""
        features = np.empty((len(self._rows), len(columns)), dtype=np.float32)
        for place, column in enumerate(columns):
            features[:, place] = np.nan_to_num(column[self._rows])
        chance = np.empty(len(features))
        learner = HistGradientBoostingClassifier(
            max_iter=60, learning_rate=0.15, max_bins=127, early_stopping=False, random_state=0
        )
        kept_share = max(MOST_PER_HOUR / self._calendar.per_hour, PLENTY / len(features))
        kept = np.random.default_rng(0).random(len(features)) < kept_share
        # On a busy machine the learner's threads wait for each other, and run many times slower.
        with threadpool_limits(1):
            for fold in range(FOLDS):
                tested = self._fold == fold
                learner.fit(features[kept & ~tested], self._truth[kept & ~tested])
                chance[tested] = learner.predict_proba(features[tested])[:, 1]
        return chance

    def _counts(self, chance: Floats) -> Floats:
        level = np.minimum(chance * LEVELS, LEVELS - 1).astype(int)
        cell = (self._day * 2 + self._truth) * LEVELS + level
        counts = np.bincount(cell, minlength=self._days * 2 * LEVELS)
        return counts.reshape(self._days, 2, LEVELS).astype(float)

    def _public(self) -> Iterator[Floats]:
        calendar, solar_w, price = self._calendar, self._solar_w.ravel(), self._price.ravel()
        day, interval = np.divmod(np.arange(len(price)), calendar.per_day)
        yield from np.array([interval, calendar.weekday[day], day // 10, solar_w, price])
        yield price - self._around(price, 12, 12)
        yield from (self._around(solar_w, *hours) for hours in ((3, 3), (12, 12)))

    def _of_meter(self, meter_w: Floats) -> Iterator[Floats]:
        # To the Wh, as a meter counts, or the attacker would learn from the arithmetic's noise.
        per_hour = self._calendar.per_hour
        meter_w = np.round(meter_w / per_hour) * per_hour
        used_w = meter_w + self._solar_w
        # What the meter shows every day tells nothing of this one, so take that away.
        mean_day_w = np.empty_like(used_w)
        for week, around in self._calendar.weeks(reach_days=10):
            mean_day_w[week] = mean(used_w[around])
        meter_w, odd_w, used_w = meter_w.ravel(), (used_w - mean_day_w).ravel(), used_w.ravel()
        step_w = np.diff(used_w, prepend=np.nan)
        yield from (used_w - self._around(used_w, 240, 240), step_w, np.roll(step_w, -1))
        yield from (self._around(np.abs(step_w), hours, hours) for hours in (1, 4))
        for watts in (meter_w, used_w, odd_w):
            yield from (np.roll(watts, by) for by in (-1, 0, 1))
            # What the battery gave now is bought back later, so the hours after tell most.
            for hours in ((2, 0), (0, 2), (8, 0), (0, 8), (0, 24)):
                yield self._around(watts, *hours)

    def _of_both_registers(self, both_ways_w: Floats) -> Iterator[Floats]:
        """A battery answers each switching late, which leaves a mark in both registers."""
        both_wh = np.round(both_ways_w.ravel() / self._calendar.per_hour)
        yield from (np.roll(both_wh, by) for by in (-1, 0, 1))
        yield self._around(both_wh, 1, 1)

    def _around(self, series: Floats, before_h: int, after_h: int) -> Floats:
        per_hour = self._calendar.per_hour
        return moving_mean(series, before_h * per_hour, after_h * per_hour)


def leaks(guesses: Floats, no_meter: Floats, no_battery: Floats) -> Floats | None:
    """The leak over all days, and then over each resampling of them, the same for every meter."""
    weights = resamplings(len(guesses))
    own, blind, bare = (
        _auc(np.tensordot(weights, each, 1)) for each in (guesses, no_meter, no_battery)
    )
    if bare[0] - blind[0] < LEAST_AUC_GAIN:
        return None
    return np.asarray((own - blind) / np.maximum(bare - blind, LEAST_AUC_GAIN))


def scores(guesses: Floats, leak: Floats) -> Scores:
    """The F-score and the errors are each at the threshold that suits the attacker best."""
    counts = guesses.sum(axis=0)
    false_alarms, found = np.pad(counts[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
    missed = found[-1] - found
    low, high = range_of(leak)
    return Scores(
        leak=float(leak[0]),
        leak_low=low,
        leak_high=high,
        auc=float(_auc(counts)),
        f=float((2 * found / (2 * found + false_alarms + missed)).max()),
        wrong_hours_per_day=float((false_alarms + missed).min() / counts.sum() * 24),
    )


def _auc(counts: Floats) -> Floats:
    """The chance that an active interval gets more confidence than a quiet one; ties count half."""
    quiet, active = counts[..., 0, :], counts[..., 1, :]
    wins = (active * (quiet.cumsum(axis=-1) - quiet / 2)).sum(axis=-1)
    return np.asarray(wins / np.maximum(quiet.sum(axis=-1) * active.sum(axis=-1), 1))
